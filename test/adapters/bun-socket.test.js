import assert from "node:assert/strict";
import { test } from "node:test";
import { Outbox } from "../../src/adapters/bun/outbox.ts";
import { BunSocket } from "../../src/adapters/bun/socket.ts";

test("a Bun socket that is ended while congested shuts down after its last byte", () => {
  const calls = [];
  let room = 2;
  const raw = {
    write(bytes, start = 0, length = bytes.length) {
      const count = Math.min(room, length);
      calls.push(String(Buffer.from(bytes.subarray(start, start + count))));
      return count;
    },
    shutdown: () => calls.push("shutdown"),
  };
  const socket = new BunSocket(raw, { outbox: new Outbox() }, false);
  socket.writeFramed("abcdefg");
  socket.end();
  assert.equal(socket.writeFramed("late"), false);
  socket.onDrain();
  assert.deepEqual([calls, socket.buffered, socket.congested], [["ab", "cd"], 3, true]);
  room = 100;
  socket.onDrain();
  assert.deepEqual([calls, socket.buffered, socket.congested], [["ab", "cd", "efg", "shutdown"], 0, false]);
});
