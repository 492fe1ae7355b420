import assert from "node:assert/strict";
import { test } from "node:test";
import { RequestChecker } from "../../../src/core/http/request.ts";
import { ChunkedDecoder } from "../../../src/core/http1/body-decoder.ts";
import { HeadReader } from "../../../src/core/http1/head-reader.ts";
import { parseRequest } from "../../../src/core/http1/request-parser.ts";
import { parseResponse } from "../../../src/core/http1/response-parser.ts";

const bytes = (text) => Buffer.from(text, "latin1");
const BEHIND = "GET /next";

/** A fixture whole, byte by byte, and with more bytes behind it. */
const replays = (text) => [[bytes(text)], [...bytes(text)].map((byte) => Uint8Array.of(byte)), [bytes(text + BEHIND)]];

function readHead(pieces, limit = 200) {
  const reader = new HeadReader();
  for (const piece of pieces) {
    const text = reader.read(piece, 0, limit);
    if (text !== undefined) return text;
  }
}

function readChunks(pieces) {
  const decoder = new ChunkedDecoder();
  let content = "";
  for (const piece of pieces) {
    for (let at = 0; at < piece.length && !decoder.done; at = decoder.offset) {
      content += Buffer.from(decoder.read(piece, at) ?? []).toString("latin1");
    }
  }
  return { content, done: decoder.done, trailers: decoder.trailers?.toText() };
}

const request = (pieces) => parseRequest(readHead(pieces), new RequestChecker());

test("a request keeps its bytes, its case and its repeats", () => {
  for (const pieces of replays("PUT /caf\xe9?x HTTP/1.1\r\nhOsT: A.Test.:80\r\nX-A:  \x801\xa0 \r\nx-a:2\r\n\r\n")) {
    const { method, target, host, fields } = request(pieces);
    assert.deepEqual([method, target, host, fields.get("x-a")], ["PUT", "/caf\xe9?x", "a.test", "\x801\xa0, 2"]);
    assert.equal(fields.toText(), "hOsT: A.Test.:80\r\nX-A:  \x801\xa0 \r\nx-a:2\r\n");
  }
});

test("a URL as the target overrides Host", () => {
  const { target, host, fields } = request([bytes("GET http://[0::1]:81?q HTTP/1.1\r\nHost: other.test\r\n\r\n")]);
  assert.deepEqual([target, host, fields.get("host")], ["/?q", "::1", "[0::1]:81"]);
});

const post = (fields) => `POST / HTTP/1.1\r\nHost: a\r\n${fields}\r\n\r\n`;
for (const [text, status] of [
  ["GET /\r\n\r\n", 400],
  ["GET  / HTTP/1.1\r\nHost: a\r\n\r\n", 400],
  ["GET / HTTP/2.0\r\nHost: a\r\n\r\n", 505],
  ["GET / HTTP/1.1\nHost: a\n\n", 400],
  ["GET * HTTP/1.1\r\nHost: a\r\n\r\n", 400],
  ["GET http://user@a/ HTTP/1.1\r\nHost: a\r\n\r\n", 400],
  ["CONNECT a HTTP/1.1\r\nHost: a\r\n\r\n", 400],
  [post("A: 1\r\n folded: 2"), 400],
  [post("A: 1\rB: 2"), 400],
  [post("A: \0"), 400],
  [post("Content-Length: +1"), 400],
  [post("Content-Length: 1\r\nContent-Length: 1"), 400],
  [post("Content-Length: 99999999999999999999"), 400],
  [post("Transfer-Encoding: chunked, chunked"), 400],
  [post("Transfer-Encoding: chunked\xa0"), 400],
  [post("Transfer-Encoding: gzip, chunked"), 501],
  [post(`A: ${"a".repeat(200)}`), 431],
  [`GET /${"a".repeat(200)} HTTP/1.1\r\nHost: a\r\n\r\n`, 414],
  ["GET /..#x HTTP/1.1\r\nHost: a\r\n\r\n", 400],
  ["GET http://:80/ HTTP/1.1\r\nHost: a\r\n\r\n", 400],
  ["GET / HTTP/1.0\r\nHost: :80\r\n\r\n", 400],
]) {
  test(`${JSON.stringify(text.slice(0, 70))} gets ${status}`, () => {
    for (const pieces of replays(text)) assert.throws(() => request(pieces), { status });
  });
}

test("a query may hold any visible character", () => {
  assert.equal(request([bytes('GET /"|?a?#b HTTP/1.1\r\nHost: a\r\n\r\n')]).target, '/"|?a?#b');
});

test("one long trailer is not taken for a long target", () => {
  assert.throws(() => readChunks([bytes(`0\r\nA: ${"a".repeat(20000)}`)]), { status: 431 });
});

test("a head of exactly the limit is taken", () => {
  for (const pieces of replays(post("A: 1"))) assert.equal(readHead(pieces, post("A: 1").length), post("A: 1"));
});

test("a response may repeat its length and leave out its reason", () => {
  const response = parseResponse("HTTP/1.1 299\r\nContent-Length: 3\r\nContent-Length: 3\r\n\r\n");
  assert.deepEqual([response.status, response.length, response.fields.toText()], [299, 3, "Content-Length: 3\r\n"]);
  assert.throws(() => parseResponse("HTTP/1.1 200 OK\r\nContent-Length: 3\r\nContent-Length: 4\r\n\r\n"));
});

test("chunks lose their extensions, and trailers that could pass for headers", () => {
  for (const pieces of replays('00A;a="x;\\""\r\n0123456789\r\n1\r\n\n\r\n0\r\nSum: 1\r\nHost: b\r\n\r\n')) {
    assert.deepEqual(readChunks(pieces), { content: "0123456789\n", done: true, trailers: "Sum: 1\r\n" });
  }
});

for (const text of ["\r\n", "0x1\r\n", "1 \r\n", "1\na\r\n", "1;a\nb\r\n", "1\r\nab\r\n", "fffffffffffffffff\r\n"]) {
  test(`the chunk ${JSON.stringify(text)} is refused`, () => {
    for (const pieces of replays(text)) assert.throws(() => readChunks(pieces), { status: 400 });
  });
}
