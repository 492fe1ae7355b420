import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { it } from "node:test";
import { gzipSync } from "node:zlib";
import { hashSync } from "bcryptjs";
import WebSocket from "ws";
import { connect } from "../../src/adapters/node/client.ts";
import { onEachRuntime, sharedSite, startSite, until, untilSteady, webApp } from "../support/index.js";

// The raw client takes its numbers from docs/reference/wire-format.md, and shares no code with the product.
const [HELLO, REQUEST, RESPONSE, DATA, END, CANCEL, CREDIT] = [0, 1, 2, 3, 4, 5, 6];
const WINDOW = 262_144;
const uint32 = (value) => Buffer.from(value.toString(16).padStart(8, "0"), "hex");
const frame = (type, id, payload = "") =>
  Buffer.concat([Buffer.of(type), uint32(id), uint32(Buffer.byteLength(payload)), Buffer.from(payload)]);

const socketUrl = (site) => `ws://127.0.0.1:${site.ports.open}/_portico/socket`;
const dial = (site, headers, protocol = "portico.v1") =>
  new WebSocket(socketUrl(site), protocol, { headers: { Host: "site.test", ...headers } });

async function rawClient(t, site, headers) {
  const socket = dial(site, headers);
  const calls = new Map();
  let hello;
  t.after(() => socket.terminate());
  socket.on("message", (message) => {
    for (let at = 0; at < message.length; at += 9 + message.readUInt32BE(at + 5)) {
      const [type, call] = [message[at], calls.get(message.readUInt32BE(at + 1))];
      const payload = message.subarray(at + 9, at + 9 + message.readUInt32BE(at + 5));
      if (type === HELLO) hello = JSON.parse(payload);
      else if (type === RESPONSE) Object.assign(call, JSON.parse(payload));
      else if (type === DATA) call.body = Buffer.concat([call.body, payload]);
      else if (type === CREDIT) call.credit += payload.readUInt32BE();
      else call.ending = type;
    }
  });
  await until("hello", () => hello);
  const start = (request) => {
    const id = calls.size + 1;
    const call = {
      id,
      body: Buffer.alloc(0),
      credit: 0,
      send: (type, payload) => socket.send(frame(type, id, payload)),
    };
    call.over = () => until(`request ${id} to end`, () => call.ending && call);
    calls.set(id, call);
    call.send(REQUEST, typeof request === "string" ? request : JSON.stringify({ method: "GET", url: "/", ...request }));
    return call;
  };
  return { socket, hello, start, ask: (request) => start(request).over() };
}

async function openLink(t, site, headers) {
  const sockets = [];
  const socket = () => sockets[sockets.push(dial(site, headers)) - 1];
  const link = await connect(socketUrl(site), headers && { socket });
  t.after(() => link.close());
  return { ...link, sockets };
}

const app = await webApp();
const APP = "http://app.test";
const big = randomBytes(3 << 20);
const sha256 = (bytes, encoding = "hex") => createHash("sha256").update(bytes).digest(encoding);
const ann = { Authorization: `Basic ${btoa("ann:secret")}` };
const users = { ann: hashSync("secret", 4) };
const files = { "index.html": "home", "n.txt": "0123456789", "big.bin": big };
const domain_local = ["site.test", "127.0.0.1", "one.test", "two.test", "lan.test", "bad.test"];
const redirect_domain = { "app.test": ["", app.port] };

/** An address at the app that answers nothing, and the responses that it holds. */
function holding() {
  const held = [];
  return { held, url: APP + app.route((_request, response) => held.push(response)) };
}

onEachRuntime("HTTP over WebSocket", (runtime) => {
  const site = sharedSite(runtime, {
    files,
    config: {
      domain_local,
      redirect_domain,
      http: { put: "cat", post: 'printf %s "$REMOTE_USER;$HTTP_COOKIE"' },
      block_list: { host: ["bad.test"], referrer: ["spam.test"] },
      auth: { "one.test": { users }, "two.test": { users }, "lan.test": { allow_ip: ["127.0.0.1"] } },
      cors: { origins: ["http://friend.test"] },
      limits: { socket_requests: 4, head_bytes: 4096, message_bytes: 300_000 },
    },
  });

  it("carries files, ranges, commands and apps", async (t) => {
    const link = await openLink(t, site);
    const digest = async (...args) => sha256(Buffer.from(await (await link.fetch(...args)).arrayBuffer()));
    const both = await Promise.all([digest("/big.bin"), digest("/", { method: "PUT", body: big })]);
    assert.deepEqual(both, [sha256(big), sha256(big)]);
    const part = await link.fetch("/n.txt", { headers: { Range: "bytes=2-4" } });
    assert.deepEqual([part.status, part.headers.get("content-range"), await part.text()], [206, "bytes 2-4/10", "234"]);
    assert.equal((await link.fetch("/n.txt", { headers: { "If-None-Match": part.headers.get("etag") } })).status, 304);
    const headers = { "X-Forwarded-For": "192.0.2.1", "X-Text": "é" };
    const seen = await (await link.fetch(`${APP}/a?b#c`, { method: "PATCH", headers, body: big })).json();
    assert.deepEqual(
      [seen.url, seen.sha256, seen.headers.host, seen.headers["x-forwarded-for"], seen.headers["x-text"]],
      ["/a?b", sha256(big), "app.test", "127.0.0.1", "é"],
    );
  });

  it("cancels blocked and unlisted requests without a response", async (t) => {
    const { ask } = await rawClient(t, site);
    const referred = { headers: [["Referer", "http://spam.test/"]] };
    for (const request of [{ url: "http://bad.test/" }, { url: "http://unlisted.test/" }, referred]) {
      const { status, ending } = await ask(request);
      assert.deepEqual([status, ending], [undefined, CANCEL]);
    }
    assert.equal((await ask({})).status, 200);
  });

  it("lends the handshake's credentials to its own host only", async (t) => {
    await assert.rejects(once(dial(site, { Host: "one.test" }), "open"), /401/);
    const link = await openLink(t, site, { Host: "one.test", Cookie: "a=1", ...ann });
    const who = async (url, headers) => (await link.fetch(url, { method: "POST", headers })).text();
    assert.deepEqual(
      [await who("/"), await who("http://site.test/"), await who("http://two.test/", ann)],
      ["ann;a=1", ";", "ann;"],
    );
    assert.equal((await link.fetch("http://two.test/")).status, 401);
    const { headers } = await (await link.fetch(APP)).json();
    assert.deepEqual([headers.authorization, headers.cookie], [undefined, undefined]);
    const friend = await openLink(t, site, { Host: "one.test", Origin: "http://friend.test", ...ann });
    assert.equal((await friend.fetch("/")).status, 401);
  });

  it("keeps a password in the link's URL out of its requests' URLs", async (t) => {
    const link = await connect(socketUrl(site).replace("//", "//ann:secret@"));
    t.after(() => link.close());
    assert.equal(await (await link.fetch("/")).text(), "home");
  });

  it("holds a page to its origin", async (t) => {
    await assert.rejects(once(dial(site, { Origin: "http://foe.test" }), "open"), /403/);
    const page = await openLink(t, site, { Origin: "http://site.test" });
    const post = async (url) =>
      (await page.fetch(url, { method: "POST", headers: { Origin: "http://friend.test" } })).status;
    assert.deepEqual([await post("/"), await post("http://127.0.0.1/")], [200, 403]);
    assert.equal((await page.fetch("http://lan.test/")).status, 403);
    const url = APP + app.route((_request, response) => response.setHeader("Set-Cookie", "a=1").end());
    const cookie = async (link) => (await link.fetch(url)).headers.get("set-cookie");
    assert.deepEqual([await cookie(page), await cookie(await openLink(t, site))], [null, "a=1"]);
  });

  it("refuses a malformed request, and keeps the socket", async (t) => {
    const { ask } = await rawClient(t, site);
    const header = (name, value) => ({ headers: [[name, value]] });
    const malformed = [
      ...["{", "null", { method: "G T" }, { method: "" }, { headers: {} }, { headers: [["a"]] }, { body: 1 }],
      ...["", "a", "/a b", "/a\r\nb", "/€", "*", "ftp://site.test/", "http://a@site.test/"].map((url) => ({ url })),
      ...["a\r\nb: c", "\0", "€"].map((value) => header("X", value)),
      ...["-1", "1, 1", "5"].map((value) => header("Content-Length", value)),
      ...[header("a b", "c"), header("", "c"), header("Transfer-Encoding", "chunked")],
    ];
    for (const request of malformed) assert.equal((await ask(request)).status, 400, JSON.stringify(request));
    for (const method of ["CONNECT", "TRACE"]) assert.equal((await ask({ method })).status, 405);
    assert.equal((await ask(header("X", "x".repeat(4096)))).status, 431);
    for (const body of ["1", "123"]) {
      const { start } = await rawClient(t, site);
      const call = start({ method: "PUT", url: holding().url, body: true, ...header("Content-Length", "2") });
      call.send(DATA, body);
      call.send(END);
      assert.equal((await call.over()).ending, CANCEL);
    }
    assert.equal(String((await ask({})).body), "home");
  });

  it("closes on a broken frame, and wants its subprotocol", async (t) => {
    await assert.rejects(once(dial(site, {}, "portico.v0"), "open"), /400/);
    const broken = [
      Buffer.of(1, 0),
      frame(9, 1),
      frame(REQUEST, 1, "{}"),
      frame(CREDIT, 1),
      frame(DATA, 1, Buffer.alloc(WINDOW + 1)),
    ];
    for (const [message, code] of [...broken.map((bytes) => [bytes, 1002]), ["text", 1003]]) {
      const { socket, start } = await rawClient(t, site);
      start({ method: "PUT", url: holding().url, body: true });
      socket.send(message);
      assert.equal((await once(socket, "close"))[0], code);
    }
  });

  it("caps the requests in flight, and a cancel frees a place", async (t) => {
    const { hello, start, ask } = await rawClient(t, site);
    assert.deepEqual(hello, { requests: 4, message: 300_000 });
    const calls = Array.from({ length: 4 }, () => start({ url: "/big.bin" }));
    assert.equal((await ask({})).status, 503);
    calls[0].send(CANCEL);
    assert.equal((await ask({})).status, 200);
  });

  it("sends a download only as far as its credit", async (t) => {
    const { start, ask } = await rawClient(t, site);
    const call = start({ url: "/big.bin" });
    for (const size of [WINDOW, WINDOW + 10]) {
      await until("the window to fill", () => call.body.length >= size);
      assert.equal((await ask({})).status, 200);
      assert.equal(call.body.length, size);
      call.send(CREDIT, uint32(10));
    }
    call.send(CREDIT, uint32(big.length));
    assert.equal(sha256((await call.over()).body), sha256(big));
  });

  it("slows an upload and a download that nobody reads", async (t) => {
    const link = await openLink(t, site);
    const [piece, most] = [Buffer.alloc(1 << 16), 2048];
    let [pulled, written, cancelled] = [0, 0, false];
    const pull = (controller) => (++pulled < most ? controller.enqueue(piece) : controller.close());
    const body = new ReadableStream({ pull, cancel: () => (cancelled = true) });
    const flood = app.route(async (_request, response) => {
      while (++written < most) if (!response.write(piece)) await once(response, "drain");
    });
    const response = await link.fetch(APP + flood, { method: "PUT", body });
    await untilSteady(() => pulled + written);
    assert.ok(pulled < most / 2 && written < most / 2, `${pulled} and ${written} pieces moved`);
    assert.equal(await (await link.fetch("/")).text(), "home");
    await response.body.cancel();
    await until("the upload's source to be cancelled", () => cancelled);
  });

  it("an abort reaches the app, and waiting requests with the same signal never leave", async (t) => {
    const link = await openLink(t, site);
    const { url, held } = holding();
    const stop = new AbortController();
    const all = Promise.allSettled(Array.from({ length: 7 }, () => link.fetch(url, { signal: stop.signal })));
    await until("four requests", () => held.length === 4);
    stop.abort("enough");
    assert.deepEqual(await all, Array(7).fill({ status: "rejected", reason: "enough" }));
    await assert.rejects(link.fetch(url, { signal: AbortSignal.abort() }), { name: "AbortError" });
    await until("the app's connections to close", () => held.every((response) => response.closed));
    assert.equal(held.length, 4);
  });

  it("a response that breaks off, or a head too large to send, fails alone", async (t) => {
    const link = await openLink(t, site);
    const { url, held } = holding();
    const answer = link.fetch(url);
    (await until("the request", () => held[0])).write("part");
    const reader = (await answer).body.getReader();
    await assert.rejects(link.fetch(`/${"x".repeat(300_000)}`), /message_bytes/);
    assert.equal((await reader.read()).value.length, 4);
    held[0].destroy();
    await assert.rejects(reader.read(), /cut the request/);
  });

  it("follows redirects and reads responses as fetch does", async (t) => {
    const link = await openLink(t, site);
    const answering = (status, headers, body) =>
      APP +
      app.route((request, response) => request.resume().on("end", () => response.writeHead(status, headers).end(body)));
    const to = (status, Location = "/end") => answering(status, { Location });
    for (const [status, method, length] of [
      [302, "GET", 0],
      [303, "GET", 0],
      [307, "POST", 4],
    ]) {
      const seen = await (await link.fetch(new Request(to(status), { method: "POST", body: "data" }))).json();
      assert.deepEqual([seen.url, seen.method, seen.length, seen.headers.accept], ["/end", method, length, "*/*"]);
    }
    assert.equal((await link.fetch(to(302, "http://one.test/"), { headers: ann })).status, 401);
    assert.equal((await link.fetch(to(302), { redirect: "manual" })).headers.get("location"), "/end");
    await assert.rejects(link.fetch(to(302), { redirect: "error" }), /forbids/);
    await assert.rejects(link.fetch(to(302, "")), /More than 20/);
    await assert.rejects(link.fetch(to(302, "data:,x")), /can't be fetched/);
    await assert.rejects(link.fetch(to(307), { method: "PUT", body: new Blob(["x"]).stream() }), /streamed body/);
    assert.equal((await link.fetch(answering(999))).status, 999);
    assert.equal(await (await link.fetch(answering(200, { "Content-Encoding": "gzip" }, gzipSync("z")))).text(), "z");
    assert.equal(await (await link.fetch("/", { integrity: `sha256-${sha256("home", "base64")}` })).text(), "home");
    await assert.rejects(link.fetch("/", { integrity: `sha256-${sha256("other", "base64")}` }), /integrity/);
  });

  it("reconnects, and sends no request twice", async (t) => {
    const link = await openLink(t, site, {});
    const { url, held } = holding();
    const lost = link.fetch(url);
    await until("the request", () => held[0]);
    link.sockets[0].terminate();
    await assert.rejects(lost, TypeError);
    assert.equal(await (await link.fetch("/")).text(), "home");
    await until("the app's connection to close", () => held[0].closed);
    assert.deepEqual([link.sockets.length, held.length], [2, 1]);
  });

  it("ends stalled requests, keeps a quiet link, and finds a restarted server", async (t) => {
    const limits = { stall_seconds: 0.2, ping_seconds: 0.05 };
    const brief = await startSite(t, runtime, { files, config: { domain_local, redirect_domain, limits } });
    const [{ start }, link] = [await rawClient(t, brief), await openLink(t, brief)];
    const { url, held } = holding();
    const slow = link.fetch(url);
    const [download, upload] = [start({ url: "/big.bin" }), start({ method: "PUT", url: holding().url, body: true })];
    assert.deepEqual([(await download.over()).ending, (await upload.over()).status], [CANCEL, 408]);
    held[0].end("late");
    assert.equal(await (await slow).text(), "late");
    await brief.stop();
    await brief.start();
    assert.equal(await (await link.fetch("/")).text(), "home");
  });
});
