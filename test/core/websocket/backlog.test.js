import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { Backlog, SLICE_BYTES } from "../../../src/core/websocket/backlog.ts";
import { MemorySocket } from "../memory-socket.js";

test("a backlog gives a slow socket one slice for each drain", () => {
  const [socket, backlog, message] = [new MemorySocket(0), new Backlog(), randomBytes(3 * SLICE_BYTES)];
  backlog.add("", message, "");
  for (let at = 0; at < message.length; at += SLICE_BYTES) {
    backlog.flush(socket);
    assert.equal(backlog.size, message.length - at - SLICE_BYTES);
    assert.ok(socket.drain().equals(message.subarray(at, at + SLICE_BYTES)));
  }
});
