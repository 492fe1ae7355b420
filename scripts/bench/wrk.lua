-- Arguments: the file that every body must equal (or ""), and how many numbered files to rotate through (or 0).
local expected, requests, turn = nil, {}, 0
wrong = 0

function init(args)
  if args[1] ~= "" then
    expected = io.open(args[1], "rb"):read("*a")
  else
    response = nil
  end
  for number = 1, tonumber(args[2]) do
    requests[number] = wrk.format(nil, wrk.path .. number)
  end
  if #requests == 0 then requests[1] = wrk.format() end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function response(status, _, body)
  if status ~= 200 or body ~= expected then wrong = wrong + 1 end
end

local threads = {}
function setup(thread)
  table.insert(threads, thread)
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout + threads[1]:get("wrong")
  print(string.format('{"requests":%d,"bytes":%.0f,"micros":%d,"p99":%d,"failed":%d}',
    summary.requests, summary.bytes, summary.duration, latency:percentile(99), failed))
end
