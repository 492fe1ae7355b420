import assert from "node:assert/strict";
import { it } from "node:test";
import fc from "fast-check";
import { MessageReader } from "../../../src/core/websocket/messages.ts";
import { BINARY, fragments, frame, MORE, TEXT } from "../../fixtures/websocket/peer.js";

function newReader() {
  const messages = [];
  const reader = new MessageReader({ onMessage: (message) => messages.push(message) }, 1 << 20, undefined);
  const feed = (bytes) => {
    for (let at = 0; at < bytes.length; ) at = reader.read(bytes, at);
  };
  return { messages, feed };
}

/** The index of the first item for which `take` throws, or -1. */
const firstRefused = (items, take) =>
  items.findIndex((item) => {
    try {
      return void take(item);
    } catch {
      return true;
    }
  });

it("gives the same messages wherever fragments and packets are cut", () => {
  const message = fc.oneof(
    fc.string({ unit: "binary", minLength: 1, size: "medium" }),
    fc.uint8Array({ minLength: 1, size: "large" }),
  );
  const size = fc.integer({ min: 1, max: 400 });
  fc.assert(
    fc.property(fc.array(message), size, size, (sent, fragment, packet) => {
      const { messages, feed } = newReader();
      const bytes = new Uint8Array(
        Buffer.concat(sent.flatMap((one) => fragments(typeof one === "string" ? TEXT : BINARY, one, fragment))),
      );
      for (let at = 0; at < bytes.length; at += packet) feed(bytes.subarray(at, at + packet));
      assert.deepEqual(messages, sent);
    }),
    { numRuns: 40 },
  );
});

it("refuses text at the same byte as a streaming decoder", () => {
  const edges = [0x41, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc1, 0xc2, 0xe0, 0xe1, 0xed, 0xf0, 0xf1, 0xf4, 0xf5];
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...edges), { maxLength: 6 }), (bytes) => {
      const { feed } = newReader();
      const decoder = new TextDecoder("utf-8", { fatal: true });
      feed(frame(TEXT, "é", { fin: false }));
      assert.equal(
        firstRefused(bytes, (byte) => feed(frame(MORE, [byte], { fin: false }))),
        firstRefused(bytes, (byte) => decoder.decode(Uint8Array.of(byte), { stream: true })),
      );
    }),
    { numRuns: 1500 },
  );
});

it("refuses an endless run of empty fragments", () => {
  const { feed } = newReader();
  feed(frame(TEXT, "", { fin: false }));
  assert.throws(() => feed(Buffer.concat(Array(70_000).fill(frame(MORE, "", { fin: false })))), { code: 1008 });
});
