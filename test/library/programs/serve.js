// Runs on each runtime against the installed package. It prints nothing unless an assertion fails.
import assert from "node:assert/strict";
import process from "node:process";
import { ConfigError, PorticoError, serve } from "portico";
import { connect } from "portico/client";
import WebSocket from "ws";

const hooks = () => ["SIGINT", "SIGTERM", "SIGHUP", "uncaughtException"].map((name) => process.listenerCount(name));
const hooksBefore = hooks();
const site = (more) => ({
  home: { server_name: "Home", bind: "127.0.0.1", ports: { open: 0, secure: 0 }, path: { web_root: "www" }, ...more },
});
const [messages, records] = [[], []];
const failing = {
  open() {
    throw new Error("out of order");
  },
};
const log = async (_level, text) => {
  messages.push(text);
  throw new Error("the log is broken");
};
const one = await serve(site(), { websocket: { "/fail": failing }, log, access: (record) => records.push(record) });
const two = await serve(site({ http: { post: 'printf %s "$SERVER_PORT"', put: "cat" } }));
const at = (server, scheme = "http") => `${scheme}://127.0.0.1:${server.ports.home.open}`;

assert.equal(new Set([one, two].flatMap(({ ports }) => Object.values(ports.home))).size, 4);
assert.equal(await (await fetch(`${at(one)}/hello.txt`)).text(), "hello, world");
assert.deepEqual([records[0].target, records[0].status], ["/hello.txt", 200]);
assert.equal(await (await fetch(at(two), { method: "POST" })).text(), String(two.ports.home.open));
assert.equal(await new Promise((resolve) => new WebSocket(`${at(one, "ws")}/fail`).on("close", resolve)), 1011);
assert.match(messages.join(), /out of order/);

const refused = (promise, type, code) =>
  assert.rejects(promise, (error) => error instanceof type && error.code === code);
await refused(serve(site({ ports: { open: 0, secure: one.ports.home.open } })), PorticoError, "LISTEN");
await refused(serve(site(), { data: "www/hello.txt/data" }), PorticoError, "DATA");
for (const config of [undefined, "config.json", site({ prots: 1 })])
  await refused(serve(config), ConfigError, "CONFIG");
const handlers = [{ echo: {} }, { "/_portico/x": {} }, { "/a": { message: 1 } }, { "/a": () => {} }, null];
for (const options of [null, { data: 1 }, { websockets: {} }, ...handlers.map((websocket) => ({ websocket }))]) {
  await refused(serve(site(), options), ConfigError, "CONFIG");
}
assert.deepEqual(hooks(), hooksBefore);

await one.close();
await assert.rejects(connect(`${at(one, "ws")}/_portico/socket`), TypeError);

// A second close must not cut what the first is waiting for.
const link = await connect(`${at(two, "ws")}/_portico/socket`);
const upload = new TransformStream();
const writer = upload.writable.getWriter();
void writer.write(Uint8Array.of(65));
const response = await link.fetch("/", { method: "PUT", body: upload.readable });
const closed = Promise.all([two.close(), two.close()]);
assert.equal((await link.fetch("/hello.txt")).status, 503);
await writer.write(Uint8Array.of(66));
await writer.close();
assert.equal(await response.text(), "AB");
await closed;
link.close();
