import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { compression } from "../../../src/adapters/node/compression.ts";
import { ProtocolError } from "../../../src/core/http/protocol-error.ts";
import { RequestChecker } from "../../../src/core/http/request.ts";
import { HeadReader } from "../../../src/core/http1/head-reader.ts";
import { parseRequest } from "../../../src/core/http1/request-parser.ts";
import { readCarriedRequest } from "../../../src/core/websocket/carried-request.ts";
import { FrameError } from "../../../src/core/websocket/frames.ts";
import { MessageReader } from "../../../src/core/websocket/messages.ts";
import { WireError, wireFrames, wireHeader } from "../../../src/core/websocket/wire.ts";
import { BINARY, CLOSE, deflate, frame, MORE, PING, TEXT } from "../../fixtures/websocket/peer.js";
import { bytesOf, forAll, mutated, noise, oneOf, outcome, piecesOf, splits, textOf, WHOLE } from "./property.js";

const MAX_BYTES = 1000;
const mask = fc.uint8Array({ minLength: 4, maxLength: 4 });
const data = fc.oneof(
  fc.string({ unit: "binary", maxLength: 60, size: "max" }).map((text) => [TEXT, Buffer.from(text), `text ${text}`]),
  noise(300).map((text) => [BINARY, bytesOf(text), `bytes ${text}`]),
);

/** One message in fragments, perhaps compressed, perhaps with a ping after each. */
const message = fc
  .tuple(data, fc.boolean(), splits, fc.boolean(), mask)
  .map(([[opcode, bytes, meaning], compressed, sizes, pings, mask]) => {
    const parts = [
      ...piecesOf(
        textOf(compressed ? deflate(bytes) : bytes),
        sizes.map((size) => 5 * size),
      ),
      Buffer.alloc(0),
    ];
    const frames = parts.map((part, at) =>
      frame(at === 0 ? opcode : MORE, part, {
        fin: at === parts.length - 1,
        rsv: compressed && at === 0 ? 4 : 0,
        mask,
      }),
    );
    return {
      text: frames.map(textOf).join(pings ? textOf(frame(PING, "hi", { mask })) : ""),
      events: [...(pings ? parts.slice(1).map(() => "ping hi") : []), meaning],
    };
  });
const GOODBYE = textOf(frame(CLOSE, bytesOf("\x03\xe8bye"), { mask: [1, 2, 3, 4] }));
const session = fc.array(message, { maxLength: 3 }).map((all) => ({
  text: all.map(({ text }) => text).join("") + GOODBYE,
  events: [...all.flatMap(({ events }) => events), "close 1000 bye"],
}));

async function read(text, sizes) {
  const events = [];
  let pending;
  const note = (got) => events.push(typeof got === "string" ? `text ${got}` : `bytes ${textOf(got)}`);
  const listener = {
    onMessage(got) {
      if (got instanceof Promise) pending = got.then(note);
      else note(got);
    },
    onPing: (payload) => events.push(`ping ${textOf(payload)}`),
    onCloseFrame: (code, reason) => events.push(`close ${code} ${reason}`),
  };
  const reader = new MessageReader(listener, MAX_BYTES, compression);
  try {
    for (const piece of piecesOf(text, sizes)) {
      for (let at = 0; at < piece.length; await pending) at = reader.read(piece, at);
    }
  } catch (error) {
    if (!(error instanceof FrameError)) throw error;
    events.push(`failed ${error.code}`);
  }
  return events;
}

test(
  "valid frames mean what they were made from",
  forAll([session, splits], async ({ text, events }, sizes) => assert.deepEqual(await read(text, sizes), events)),
);

test(
  "any frames give the same in any split",
  forAll(
    [
      mutated(
        session.map(({ text }) => text),
        ["\x7e", "\x80", "\xfe"],
      ),
      splits,
    ],
    async (text, sizes) => assert.deepEqual(await read(text, sizes), await read(text, WHOLE)),
  ),
);

const carried = fc.array(
  fc.record({ type: fc.nat(255), id: fc.nat(2 ** 32 - 1), payload: noise(20) }, { noNullPrototype: true }),
  { maxLength: 4 },
);
const encoded = (frames) =>
  frames.map(({ type, id, payload }) => wireHeader(type, id, payload.length) + payload).join("");
const decoded = (text) => [...wireFrames(bytesOf(text))].map((each) => ({ ...each, payload: textOf(each.payload) }));

test(
  "the tunnel's frames are the same however they are grouped into messages",
  forAll([carried, fc.nat(4)], (frames, cut) =>
    assert.deepEqual([frames.slice(0, cut), frames.slice(cut)].map(encoded).flatMap(decoded), frames),
  ),
);

test(
  "any tunnel message is refused, or is exactly its frames",
  forAll([mutated(carried.map(encoded))], (text) => {
    const frames = outcome(WireError, () => decoded(text));
    if (frames !== "refused") assert.equal(encoded(frames), text);
  }),
);

const opening = {
  gateway: { limits: { headBytes: 1000 } },
  request: parseRequest("GET / HTTP/1.1\r\nHost: a.test\r\n\r\n", new RequestChecker()),
};
const carriedHead = fc
  .record({
    method: oneOf("GET", "PUT"),
    url: oneOf("/a?b", "http://b.test/c"),
    headers: fc.array(oneOf(["A", "b"], ["Content-Length", "1"], ["Host", "c.test"]), { maxLength: 3 }),
    body: fc.boolean(),
  })
  .map((head) => JSON.stringify(head));

test(
  "any request in the tunnel is refused, or is one that HTTP/1.1 reads the same",
  forAll([mutated(carriedHead, ["\\r\\n", "\\n", " ", "\\u0100", "\\u0000", ":", "null"])], (text) => {
    const { request } = outcome(ProtocolError, () =>
      readCarriedRequest(bytesOf(text), opening, new RequestChecker(), true),
    );
    if (request === undefined) return;
    const head = `${request.method} ${request.target} HTTP/1.1\r\n${request.fields.toText()}\r\n`;
    const again = parseRequest(new HeadReader().read(bytesOf(head), 0, 2000), new RequestChecker());
    assert.deepEqual(
      [again.target, again.host, again.fields.toText()],
      [request.target, request.host, request.fields.toText()],
    );
  }),
);
