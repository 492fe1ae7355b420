import assert from "node:assert/strict";
import { test } from "node:test";
import { splice } from "../../../src/core/proxy/splice.ts";
import { UpstreamConnection } from "../../../src/core/proxy/upstream-connection.ts";
import { resolveLimits } from "../../../src/core/settings/limits.ts";
import { MemorySocket, manualTicker } from "../memory-socket.js";

const limits = resolveLimits({ stall_seconds: 10 });

/** A pipe whose app has not read what the client sent. */
function congestedPipe() {
  const [client, app] = [new MemorySocket(0), new MemorySocket(0)];
  const { ticker, pass } = manualTicker();
  client.handler = splice(client, app, { ticker, limits });
  client.handler.onData(Buffer.from("hello"));
  return { client, app, pass };
}

test("a pipe stops reading one side until the other has caught up", () => {
  const { client, app } = congestedPipe();
  assert.deepEqual([client.paused, app.paused], [true, false]);
  assert.equal(String(app.drain()), "hello");
  assert.equal(client.paused, false);
});

test("a pipe that stalls is closed, but one that has caught up may idle", () => {
  const [stalled, recovered] = [congestedPipe(), congestedPipe()];
  recovered.app.drain();
  for (const { pass } of [stalled, recovered]) pass(11);
  assert.deepEqual([stalled.client.destroyed, stalled.app.destroyed], [true, true]);
  assert.deepEqual([recovered.client.destroyed, recovered.app.destroyed], [false, false]);
});

test("an app's response is not read while its reader is paused", () => {
  const socket = new MemorySocket();
  const connection = new UpstreamConnection({ limits, ticker: manualTicker().ticker }, socket);
  connection.begin({ method: "GET", lines: () => "" }, { onResponse() {}, onContent: () => connection.pause() });
  connection.onData(Buffer.from("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart"));
  assert.equal(socket.paused, true);
  connection.resume();
  assert.equal(socket.paused, false);
});
