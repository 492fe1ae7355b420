import assert from "node:assert/strict";
import { it } from "node:test";
import { PathMutex } from "../../../src/core/writing/path-mutex.ts";
import { UploadTable } from "../../../src/core/writing/upload-table.ts";

it("the mutex waits for its holder however long that takes, but not for a worker that has ended", async (t) => {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const [mutex, granted] = [new PathMutex(), []];
  const ask = (key, worker) => mutex.acquire([key], worker).then((id) => granted.push(key) && id);
  const first = await ask("/a/b/", "one");
  for (const key of ["/a/", "/a/b/c/", "/a2/"]) void ask(key, key === "/a/" ? "two" : "three");
  t.mock.timers.tick(3_600_000);
  await new Promise(setImmediate);
  assert.deepEqual(granted, ["/a/b/", "/a2/"]);
  mutex.release(first);
  await new Promise(setImmediate);
  assert.deepEqual(granted.slice(2), ["/a/"]);
  mutex.abandon("two");
  await new Promise(setImmediate);
  assert.deepEqual(granted.slice(3), ["/a/b/c/"]);
});

it("an upload's claim to room ends a minute after its last request", () => {
  let now = 0;
  const table = new UploadTable({ elapsed: () => now });
  const claim = (draft, more) =>
    table
      .claim({ draft, length: 1, device: 1, group: "g", isAnonymous: false, client: "c", ...more })
      .map((other) => other.draft);
  claim("paused");
  table.pause("paused");
  claim("elsewhere", { device: 2 });
  assert.deepEqual(claim("open"), ["paused"]);
  now = 61_000;
  assert.deepEqual(claim("late"), ["open"]);
});

it("a flood of announcements costs only its own client's", () => {
  const table = new UploadTable({ elapsed: () => 0 });
  const announce = (draft, client) => {
    table.claim({ draft, length: 1, device: 1, group: "g", isAnonymous: true, client });
    return table.announce(draft);
  };
  announce("friend", "a");
  const dropped = Array.from({ length: 1001 }, (_, index) => announce(`flood ${index}`, "b"));
  assert.deepEqual([...dropped.filter(Boolean), announce("late friend", "a")], ["flood 0", "flood 1", "flood 2"]);
});
