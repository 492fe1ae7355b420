import assert from "node:assert/strict";
import { test } from "node:test";
import { ProtocolError } from "../../../src/core/http/protocol-error.ts";
import { ChunkedDecoder } from "../../../src/core/http1/body-decoder.ts";
import {
  chunkedBody,
  doubtfulChunks,
  doubtfulRequests,
  doubtfulResponse,
  validRequests,
  validResponse,
} from "./http-messages.js";
import { isReused, nodeRequests, nodeResponse, ourRequests, ourResponse, relayed } from "./http-readers.js";
import { forAll, noise, outcome, piecesOf, splits, textOf, WHOLE } from "./property.js";

/** Either may refuse what the other takes. But a message that one completed, the other may neither wait for nor read otherwise. */
function assertAgreement(ours, theirs) {
  const both = Math.min(ours.messages.length, theirs.messages.length);
  assert.deepEqual(ours.messages.slice(0, both), theirs.messages.slice(0, both));
  for (const side of [ours, theirs])
    assert.ok(
      side.stopped || ours.messages.length + theirs.messages.length <= 2 * side.messages.length,
      JSON.stringify({ ours, theirs }),
    );
}

function readChunks(text, sizes) {
  return outcome(ProtocolError, () => {
    const decoder = new ChunkedDecoder();
    let [body, used] = ["", 0];
    for (const piece of piecesOf(text, sizes)) {
      for (let at = 0; at < piece.length && !decoder.done; at = decoder.offset) {
        body += textOf(decoder.read(piece, at));
        assert.ok(decoder.offset > at, "each read consumes something");
        used += decoder.offset - at;
      }
    }
    return { body, used, done: decoder.done, trailers: decoder.trailers?.toText() };
  });
}

test(
  "valid requests mean what they were made from, to us and to Node",
  forAll([validRequests, splits], async (requests, sizes) => {
    const text = requests.map((each) => each.text).join("");
    const wanted = { messages: requests.map((each) => each.meaning), stopped: false };
    assert.deepEqual(ourRequests(text, sizes), wanted);
    assert.deepEqual(await nodeRequests(text), wanted);
  }),
);

test(
  "a valid response means what it was made from, to us and to Node",
  forAll([validResponse, splits], async ({ text, meaning }, sizes) => {
    assert.deepEqual(ourResponse(text, sizes), { messages: [meaning], stopped: false });
    assert.deepEqual((await nodeResponse(text)).messages, [meaning]);
  }),
);

test(
  "any requests give the same in any split",
  forAll([doubtfulRequests, splits], (text, sizes) =>
    assert.deepEqual(ourRequests(text, sizes), ourRequests(text, WHOLE)),
  ),
);

test(
  "any response gives the same in any split",
  forAll([doubtfulResponse, splits], (text, sizes) =>
    assert.deepEqual(ourResponse(text, sizes), ourResponse(text, WHOLE)),
  ),
);

test(
  "we never disagree with Node on where a request ends",
  forAll([doubtfulRequests], async (text) => assertAgreement(ourRequests(text, WHOLE), await nodeRequests(text))),
);

test(
  "we never disagree with Node on where a response ends, and then go on with the connection",
  forAll([doubtfulResponse], async (text) => {
    const [ours, theirs] = [ourResponse(text, WHOLE), await nodeResponse(text)];
    // Node reads an odd Transfer-Encoding up to the end of the connection. We repair it, and close the connection.
    if (/transfer-encoding:/i.test(text) && !isReused(text)) return;
    assertAgreement(ours, { ...theirs, messages: theirs.messages.slice(0, 1) });
  }),
);

test(
  "Node takes every response that we relay, as we read it",
  forAll([doubtfulResponse], async (text) => {
    const { messages } = ourResponse(text, WHOLE);
    if (messages.length > 0) assert.deepEqual((await nodeResponse(relayed(text))).messages, messages);
  }),
);

test(
  "chunks end where they should, whatever follows",
  forAll([chunkedBody, noise(8), splits], ({ wire, body }, behind, sizes) => {
    const { trailers: _, ...result } = readChunks(wire + behind, sizes);
    assert.deepEqual(result, { body, used: wire.length, done: true });
  }),
);

test(
  "any chunks give the same in any split",
  forAll([doubtfulChunks, splits], (text, sizes) => assert.deepEqual(readChunks(text, sizes), readChunks(text, WHOLE))),
);

test("a tab after chunked does not hide the chunks", () => {
  const response = (coding) => ourResponse(`HTTP/1.1 200 OK\r\nTransfer-Encoding:${coding}\r\n\r\n0\r\n\r\n`, WHOLE);
  for (const coding of [" chunked \t", "\tchunked "])
    assert.deepEqual(response(coding), { messages: ["200 "], stopped: false });
});
