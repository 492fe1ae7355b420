import assert from "node:assert/strict";
import { test } from "node:test";
import { DataConnection } from "../../../src/core/tunnel/data-connection.ts";
import { MemorySocket, manualTicker } from "../memory-socket.js";

function beginVisit() {
  const socket = new MemorySocket();
  const dataConnection = new DataConnection(socket, "relay", manualTicker().ticker, {});
  const visit = dataConnection.begin({ address: "192.0.2.1", host: "home.test", secure: false, securePort: 443 });
  return { socket, visit };
}

test("pausing a visit stops reading its data connection", () => {
  const { socket, visit } = beginVisit();
  visit.pause();
  assert.equal(socket.paused, true);
  visit.resume();
  assert.equal(socket.paused, false);
});

test("a visit that ends while paused leaves its data connection reading, for the peer's close", () => {
  const { socket, visit } = beginVisit();
  visit.pause();
  visit.destroy();
  assert.deepEqual([socket.paused, socket.destroyed], [false, false]);
});
