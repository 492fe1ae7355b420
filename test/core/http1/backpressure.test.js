import assert from "node:assert/strict";
import { test } from "node:test";
import { Connection } from "../../../src/core/http/connection.ts";
import { Fields } from "../../../src/core/http/fields.ts";
import { ResponseHead } from "../../../src/core/http/response.ts";
import { Http1Connection } from "../../../src/core/http1/http1-connection.ts";
import { resolveLimits } from "../../../src/core/settings/limits.ts";
import { MemorySocket, manualTicker } from "../memory-socket.js";

function serve(room, handle) {
  const socket = new MemorySocket(room);
  const { ticker } = manualTicker();
  const connection = new Connection(socket, ticker);
  connection.enter(new Http1Connection(connection, { limits: resolveLimits(), ticker, handle, finished() {} }));
  return socket;
}

test("HTTP/1.1 stops reading a body while its handler is paused", () => {
  let [exchange, body] = [undefined, ""];
  const socket = serve(Number.POSITIVE_INFINITY, (given) => (exchange = given));
  socket.handler.onData(Buffer.from("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\none"));
  exchange.readBody({
    onBody(bytes) {
      body += bytes;
      return false;
    },
  });
  socket.handler.onData(Buffer.from("two"));
  assert.deepEqual([body, socket.paused], ["one", true]);
  exchange.resumeBody();
  assert.deepEqual([body, socket.paused], ["onetwo", false]);
});

test("HTTP/1.1 takes no pipelined request while the client is not reading", () => {
  let handled = 0;
  const socket = serve(0, (exchange) => {
    handled++;
    exchange.send(new ResponseHead(204, new Fields(), 0));
  });
  socket.handler.onData(Buffer.from("GET / HTTP/1.1\r\nHost: a\r\n\r\n".repeat(3)));
  assert.deepEqual([handled, socket.paused], [1, true]);
  socket.drain();
  socket.drain();
  assert.deepEqual([handled, socket.paused], [3, false]);
});
