// What each of `limits` did in the first release. Every default is larger than these checks wait or send.
import assert from "node:assert/strict";
import { once } from "node:events";
import http2 from "node:http2";
import tls from "node:tls";
import WebSocket from "ws";
import { verifying } from "../../support/client.js";
import { head, sleep } from "../../support/index.js";
import { SERVERS } from "./setup.js";

const { hasty, impatient, small, shallow, single } = SERVERS;
const GET = head("GET /", "Host: site.test");
const status = async (site, target, options) => (await site.request(target, options)).status;

function openSocket(site, t, { address }, path = "/_portico/socket") {
  const protocols = path === "/_portico/socket" ? ["portico.v1"] : [];
  const options = { headers: { Host: "site.test" }, perMessageDeflate: false };
  const socket = new WebSocket(`ws://${address}:${site.ports.open}${path}`, protocols, options);
  t.after(() => socket.terminate());
  return socket.on("error", () => {});
}

/** An HTTP/2 client that takes no byte of any body, so that its requests stay under way. */
function stuckSession(site, t) {
  const options = { host: small.address, port: site.ports.secure, ALPNProtocols: ["h2"] };
  const createConnection = () => tls.connect({ ...options, ...verifying("site.test", site.ca) });
  const session = http2.connect("https://site.test", { createConnection, settings: { initialWindowSize: 0 } });
  t.after(() => session.destroy());
  return session.on("error", () => {});
}

async function hold(site, t, path) {
  const stream = stuckSession(site, t).request({ ":path": path });
  const [headers] = await once(stream, "response");
  assert.equal(headers[":status"], 200);
  return stream.on("error", () => {});
}

async function truncation(site, server) {
  return (await site.request("/many/?format=json&q=n", server)).json.truncated;
}

const CHECKS = {
  async head_seconds(site) {
    assert.deepEqual((await site.wire(hasty).send("GET / HT").closes()).statuses, [408]);
  },
  idle_seconds: async (site) => assert.deepEqual((await site.wire(hasty).send(GET).closes()).statuses, [200]),
  async stall_seconds(site) {
    const wire = site.wire(impatient).send(`${head("PUT /", "Host: mute.test", "Content-Length: 9")}half`);
    assert.deepEqual((await wire.closes()).statuses, [408]);
  },
  async connect_seconds(site) {
    const began = Date.now();
    assert.equal(await status(site, "/", { ...impatient, host: "mute-tls.test" }), 504);
    assert.ok(Date.now() - began < 9000, "it waited for as long as by default");
  },
  upstream_seconds: async (site) => assert.equal(await status(site, "/", { ...hasty, host: "mute.test" }), 504),
  command_seconds: async (site) => assert.equal(await status(site, "/", { ...hasty, method: "POST" }), 504),
  ping_seconds: (site, t) => once(openSocket(site, t, hasty), "ping", { signal: AbortSignal.timeout(15_000) }),
  search_seconds: async (site) => assert.match(await truncation(site, hasty), /limits\.search_seconds/),
  search_entries: async (site) => assert.match(await truncation(site, shallow), /limits\.search_entries/),

  async head_bytes(site) {
    assert.equal(await status(site, "/", { ...small, headers: { Cookie: "a".repeat(2000) } }), 431);
  },
  async message_bytes(site, t) {
    const socket = openSocket(site, t, small);
    await once(socket, "open");
    socket.send(Buffer.alloc(5001));
    assert.equal((await once(socket, "close"))[0], 1009);
  },
  async socket_requests(site, t) {
    const [hello] = await once(openSocket(site, t, small), "message");
    assert.equal(JSON.parse(hello.subarray(9)).requests, 3);
  },
  async socket_buffer_bytes(site, t) {
    const socket = openSocket(site, t, shallow, "/flood");
    await once(socket, "open");
    socket.pause();
    // The command waits for its reader, so it is a pong that overflows the buffer.
    const pings = setInterval(() => socket.ping(), 50);
    t.after(() => clearInterval(pings));
    await site.logs("limits.socket_buffer_bytes");
  },
  async streams(site, t) {
    assert.equal((await once(stuckSession(site, t), "remoteSettings"))[0].maxConcurrentStreams, 5);
  },
  async commands(site) {
    const held = site.wire(small).send(head("POST /", "Host: site.test", "Content-Length: 1"));
    await held.sees("begun");
    assert.equal(await status(site, "/", { ...small, method: "POST" }), 503);
    held.socket.destroy();
  },
  async searches(site, t) {
    const held = await hold(site, t, "/many/?format=ndjson&q=n");
    const next = status(site, "/one/?format=json&q=n", small);
    assert.equal(await Promise.race([next, sleep(1000, "waiting")]), "waiting");
    held.close(http2.constants.NGHTTP2_CANCEL);
    assert.equal(await next, 200);
  },
  async zips(site, t) {
    await hold(site, t, "/many/?format=zip");
    assert.equal(await status(site, "/one/?format=zip", small), 503);
  },
  async watchers(site, t) {
    await hold(site, t, "/one/?format=events");
    assert.equal(await status(site, "/two/?format=events", small), 503);
  },
  async connections(site) {
    const held = await site.wire(single).send(GET).sees("home");
    assert.equal((await site.wire(single).send(GET).closes()).text, "");
    held.socket.destroy();
  },
};

export const LIMIT_EFFECTS = Object.fromEntries(Object.entries(CHECKS).map(([key, check]) => [`limits.${key}`, check]));
