import assert from "node:assert/strict";
import { it } from "node:test";
import { head, onEachRuntime, sharedSite, sleep, startSite, webApp } from "../support/index.js";
import { assertInOrder } from "../support/statuses.js";

const app = await webApp();
const get = (target, ...fields) => head(`GET ${target}`, "Host: site.test", ...fields);
const post = (...fields) => head("POST /", "Host: app.test", ...fields);
const CHUNKED = "Transfer-Encoding: chunked";
const LAST = get("/b", "Connection: close");

/** The request, then the statuses that the RFCs allow for it if there is more than 400. */
const REFUSED = {
  "no Host": [head("GET /")],
  "two Hosts, even if equal": [get("/", "Host: site.test")],
  "a space in Host": [head("GET /", "Host: site.test x")],
  "a user in Host": [head("GET /", "Host: me@site.test")],
  "a length and chunks": [`${post("Content-Length: 5", CHUNKED)}0\r\n\r\n`],
  "chunks and a length": [`${post(CHUNKED, "Content-Length: 5")}0\r\n\r\n`],
  "two lengths": [`${post("Content-Length: 1", "Content-Length: 2")}ab`],
  "a list of lengths": [`${post("Content-Length: 1, 2")}ab`],
  "a signed length": [`${post("Content-Length: +2")}ab`],
  "a negative length": [post("Content-Length: -1")],
  "a hexadecimal length": [`${post("Content-Length: 0x2")}ab`],
  "an empty length": [post("Content-Length:")],
  "a length past any integer": [post(`Content-Length: ${"9".repeat(30)}`), 413],
  "chunked not last": [`${post("Transfer-Encoding: chunked, gzip")}0\r\n\r\n`],
  "chunked twice": [`${post(CHUNKED, CHUNKED)}0\r\n\r\n`, 501],
  "an unknown coding": [post("Transfer-Encoding: xchunked"), 501],
  "chunks in HTTP/1.0": [`${head("POST / HTTP/1.0", "Host: app.test", CHUNKED)}0\r\n\r\n`],
  "a chunk size that is no number": [`${post(CHUNKED)}zz\r\nab\r\n0\r\n\r\n`],
  "a chunk size with a prefix": [`${post(CHUNKED)}0x2\r\nab\r\n0\r\n\r\n`],
  "a chunk size past any integer": [`${post(CHUNKED)}10000000000000002\r\nab\r\n0\r\n\r\n`, 413],
  "a chunk longer than its size": [`${post(CHUNKED)}1\r\nab\r\n0\r\n\r\n`],
  "a bare LF after a chunk size": [`${post(CHUNKED)}2\nab\r\n0\r\n\r\n`],
  "a bare LF in a chunk extension": [`${post(CHUNKED)}2;a\nb\r\nab\r\n0\r\n\r\n`],
  "a space before the colon": [get("/", "X-A : 1")],
  "a folded field": [get("/", "X-A: 1", " 2")],
  "a field with no colon": [get("/", "X-A")],
  "a field with no name": [get("/", ": 1")],
  "a NUL in a value": [get("/", "X-A: 1\x002")],
  "a bare CR in a value": [get("/", "X-A: 1\r2")],
  "a space in the target": [get("/a b")],
  "a control character in the target": [get("/a\x01")],
  "a target with no slash": [get("a")],
  "an asterisk without OPTIONS": [get("*")],
  "a method that is no token": [head("G(T /", "Host: site.test")],
  "a version in lower case": ["GET / http/1.1\r\nHost: site.test\r\n\r\n"],
  "another major version": [head("GET / HTTP/3.0", "Host: site.test"), 505],
};

onEachRuntime("framing", (runtime) => {
  const site = sharedSite(runtime, {
    config: { redirect_domain: { "app.test": ["", app.port] } },
    files: { a: "<A>", b: "<B>", large: "x".repeat(3 << 20) },
  });
  const exchange = (bytes) => site.wire().send(bytes).closes();

  for (const [name, [bytes, alternative]] of Object.entries(REFUSED)) {
    it(`refuses and closes: ${name}`, async () => {
      const { statuses } = await exchange(bytes + get("/a"));
      assert.deepEqual(statuses, [statuses[0] === alternative ? (alternative ?? 400) : 400]);
    });
  }

  it("takes a head of 64 KiB, and answers one byte more with 431", async () => {
    const sized = (size) => {
      const fields = ["Connection: close", "X-Pad: "];
      return get("/a", fields[0], fields[1] + "p".repeat(size - get("/a", ...fields).length));
    };
    assert.deepEqual((await exchange(sized(65536))).statuses, [200]);
    assert.deepEqual((await exchange(sized(65537))).statuses, [431]);
  });

  it("answers 431 without waiting for the end of the head", async () => {
    assert.deepEqual((await exchange(`GET / HTTP/1.1\r\n${"X-Pad: p\r\n".repeat(8000)}`)).statuses, [431]);
  });

  it("keeps the connection, and dates each response", async () => {
    const wire = await site.wire().send(get("/a")).sees("<A>");
    await wire.send(get("/b")).sees("<B>");
    assert.equal(wire.text.match(/^date: \w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT\r$/gim).length, 2);
  });

  it("answers a pipeline in order, however slow each handler is", async () => {
    const slow = app.route((_, response) => setTimeout(() => response.end("<slow>"), 50));
    const wire = await exchange(head(`GET ${slow}`, "Host: app.test") + get("/large") + get("/a") + get("/no") + LAST);
    assertInOrder(wire.statuses, {
      "slow app": 200,
      "large file": 200,
      "small file": 200,
      "missing file": 404,
      last: 200,
    });
    assert.deepEqual(wire.text.match(/<(slow|A|B)>/g), ["<slow>", "<A>", "<B>"]);
  });

  it("answers a pipeline of thousands", async () => {
    assert.equal((await exchange(get("/a").repeat(2000) + LAST)).statuses.length, 2001);
  });

  it("answers nothing after Connection: close", async () => {
    const wire = await exchange(get("/a", "Connection: TE, Close") + get("/b"));
    assert.deepEqual([wire.statuses, wire.body], [[200], "<A>"]);
  });

  it("reads a chunked request that comes byte by byte", async () => {
    const wire = site.wire();
    for (const byte of `${post("transfer-encoding:\tCHUNKED ")}00A;x="y"\r\n0123456789\r\n0\r\nX-Sum: 1\r\n\r\n`) {
      wire.send(byte);
      await sleep(1);
    }
    await wire.sees('"length":10');
  });

  it("skips an empty line before a request (RFC 9112 2.2)", async () => {
    assert.deepEqual((await exchange(`\r\n${get("/a")}\r\n${LAST}`)).statuses, [200, 200]);
  });

  it("never takes an unread body for a request", async () => {
    const inner = get("/a");
    const bodies = [
      get("/b", `Content-Length: ${inner.length}`) + inner,
      `${head("PUT /b", "Host: site.test", CHUNKED)}${inner.length.toString(16)}\r\n${inner}\r\n0\r\n\r\n`,
    ];
    for (const bytes of bodies) {
      const wire = await exchange(bytes + LAST);
      assert.ok(wire.statuses.length > 0 && !wire.text.includes("<A>"), wire.text);
    }
  });

  it("HTTP/1.0 closes, unless it asks for keep-alive", async () => {
    const old = (...fields) => head("GET /a HTTP/1.0", "Host: site.test", ...fields);
    const wire = await exchange(old("Connection: Keep-Alive") + old() + old());
    assert.deepEqual(wire.statuses, [200, 200]);
    assert.match(wire.text, /^connection: keep-alive\r$/im);
  });

  it("HTTP/1.0 gets no chunks and no interim response", async () => {
    const path = app.route((_, response) => response.write("one", () => response.end("two")));
    const fields = ["Host: app.test", "Connection: keep-alive", "Expect: 100-continue", "Content-Length: 1"];
    const wire = await exchange(`${head(`POST ${path} HTTP/1.0`, ...fields)}x`);
    assert.deepEqual([wire.statuses, wire.body], [[200], "onetwo"]);
  });

  it("HEAD has no body, even for an error", async () => {
    const wire = await exchange(head("HEAD /none", "Host: site.test") + LAST);
    assert.match(wire.body, /^HTTP\/1\.1 200 /);
    const refused = await exchange(head("HEAD /"));
    assert.deepEqual([refused.statuses, refused.body], [[400], ""]);
    assert.match((await exchange(head("HEAD /a", "Host: site.test") + head("GET /"))).text, /Host header is missing/);
  });

  it("Expect: 100-continue gets exactly one 100", async () => {
    const wire = await site.wire().send(post("Content-Length: 2", "Expect: 100-Continue")).sees(" 100 ");
    assert.deepEqual((await wire.send("ab").sees('"length":2')).statuses, [100, 200]);
  });

  it("does not invite a body that it will refuse", async () => {
    const wire = site.wire().send(head("PUT /a", "Host: site.test", "Content-Length: 2", "Expect: 100-continue"));
    assert.deepEqual((await wire.sees(" 403 ")).statuses, [403]);
  });

  for (const secure of [false, true]) {
    it(`a client that half-closes gets every answer, then a close (${secure ? "TLS" : "plain"})`, async () => {
      const wire = site.wire({ secure, allowHalfOpen: true }).end(`${get("/large")}${post("Content-Length: 2")}ab`);
      assert.deepEqual((await wire.closes()).statuses, [200, 200]);
      assert.match(wire.text.slice(-1000), /"length":2/);
    });
  }

  it("a body that ends early is not passed on as whole", async () => {
    for (const bytes of [`${post("Content-Length: 9")}ab`, `${post(CHUNKED)}2\r\nab\r\n`]) {
      assert.ok(!(await site.wire({ allowHalfOpen: true }).end(bytes).closes()).statuses.includes(200));
    }
  });

  it("POST, PUT and DELETE on a local domain get 403", async () => {
    for (const method of ["POST", "PUT", "DELETE"]) assert.equal((await site.request("/a", { method })).status, 403);
    assert.equal((await site.request("/a")).text, "<A>");
  });

  it("another method gets 501, or 405 with Allow", async () => {
    const { status, headers } = await site.request("/a", { method: "PATCH" });
    assert.ok(status === 501 || (status === 405 && /GET/.test(headers.allow)), `${status}, Allow: ${headers.allow}`);
  });

  it("closes a silent connection, an unfinished head and an idle one", async (t) => {
    const strict = await startSite(t, runtime, { config: { limits: { head_seconds: 1, idle_seconds: 1 } } });
    const wires = [strict.wire(), strict.wire().send("GET / HTTP/1.1\r\nHo"), strict.wire().send(get("/"))];
    await Promise.all(wires.map((wire) => wire.closes()));
    assert.deepEqual(wires[2].statuses, [200]);
  });
});
