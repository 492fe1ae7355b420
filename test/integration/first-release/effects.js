// What each key did in the first release, but for `limits`. A check is named by the keys that it shows.
import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import WebSocket from "ws";
import { BROWSER, head, until } from "../../support/index.js";
import { APPS, ROOTS, SERVERS } from "./setup.js";

const text = async (site, target, options) => (await site.request(target, options)).text;
const status = async (site, target, options) => (await site.request(target, options)).status;
/** What the app saw of a request. */
const seen = async (site, host, options) => (await site.request("/", { host, ...options })).json;
const dropped = (site, options) => assert.rejects(site.request("/", options), { code: "ECONNRESET" });

function balanced(site, client) {
  const header = `PROXY TCP4 ${client} ${SERVERS.balanced.address} 5000 80\r\n`;
  return site.wire(SERVERS.balanced).send(header + head("GET /a?b", "Host: site.test", "Connection: close"));
}

export const EFFECTS = {
  server_name: (site) => site.logs("First release"),
  async "ports.open ports.secure path.web_root"(site) {
    assert.deepEqual([await text(site, "/"), await text(site, "/", { secure: true })], ["home", "home"]);
  },
  bind: (site) => assert.rejects(site.request("/", { address: "127.0.0.7" }), { code: "ECONNREFUSED" }),
  async domain_local(site) {
    assert.equal(await text(site, "/", { host: "a.any.test" }), "home");
    await dropped(site, { host: "unlisted.test" });
  },

  "files.listing": async (site) => assert.equal(await text(site, "/many/", { headers: BROWSER }), "shell"),
  "files.dotfiles": async (site) => assert.equal(await text(site, "/.dot"), "dot"),
  "files.follow_symlinks": async (site) => assert.equal(await text(site, "/out.txt"), "outside"),
  "files.hide": async (site) => assert.equal(await status(site, "/a.bak"), 404),
  "files.fallback": async (site) => assert.equal(await text(site, "/no/page", { headers: BROWSER }), "shell"),

  async "redirect_domain.*"(site) {
    assert.equal((await seen(site, "pair.test")).port, APPS.plain.port);
    assert.equal((await seen(site, "pair.test", { secure: true })).port, APPS.secure.port);
    assert.equal((await seen(site, "url.test", { secure: true })).port, APPS.plain.port);
    assert.equal((await seen(site, "unix.test")).headers.host, "unix.test");
    assert.equal((await seen(site, "passed.test", { secure: true, ca: ROOTS.app })).port, APPS.secure.port);
  },
  async "redirect_domain.*.to redirect_domain.*.ca redirect_domain.*.verify"(site) {
    for (const host of ["verified.test", "unverified.test"]) assert.equal((await seen(site, host)).secure, true);
    assert.equal(await status(site, "/", { host: "untrusted.test" }), 502);
  },
  "redirect_domain.*.health": (site) =>
    until("the unfit app to be left out", async () => {
      const answers = await Promise.all(Array.from({ length: 6 }, () => seen(site, "pool.test")));
      return answers.every(({ port }) => port === APPS.plain.port);
    }),
  async "redirect_internal.*.*"(site) {
    assert.equal(await text(site, "/old"), "a");
    assert.equal((await site.request("/v1/a?b", { host: "url.test" })).json.url, "/api/a?b");
  },

  "block_list.host": (site) => dropped(site, { host: "bad.any.test" }),
  "block_list.ip": (site) => assert.rejects(site.request("/", { localAddress: "127.0.0.65" })),
  "block_list.referrer": (site) => dropped(site, { headers: { Referer: "https://spam.test/page" } }),

  "http.post": async (site) => assert.equal(await text(site, "/", { method: "POST", body: "a" }), "A"),
  async "http.put path.storage"(site) {
    assert.equal(await status(site, "/", { method: "PUT", body: "kept" }), 200);
    assert.equal(fs.readFileSync(`${site.folder}/store/saved`, "utf8"), "kept");
  },
  "http.delete": async (site) => assert.equal(await text(site, "/a", { method: "DELETE" }), "DELETE /a\n"),
  async "websocket.*"(site) {
    const socket = new WebSocket(`ws://127.0.0.1:${site.ports.open}/echo`, { headers: { Host: "site.test" } });
    await once(socket, "open");
    socket.send("line");
    assert.equal(String((await once(socket, "message"))[0]), "line");
    socket.terminate();
  },
  async "connect.allow"(site) {
    const connect = ({ port }) => site.wire().send(head(`CONNECT 127.0.0.1:${port}`, `Host: 127.0.0.1:${port}`));
    const tunnel = await connect(APPS.plain).sees(" 200 ");
    (await tunnel.send(head("GET /inside", "Host: a.test")).sees('"url":"/inside"')).socket.destroy();
    await connect(APPS.secure).sees(" 403 ");
  },

  async "tls.certificates.*.cert tls.certificates.*.key"(site) {
    assert.equal(await text(site, "/", { host: "own.test", secure: true, ca: ROOTS.own }), "home");
  },
  async "tls.acme.domains tls.acme.directory tls.acme.ca tls.acme.email"({ authority }) {
    await until("an order", () => authority.orders.includes("ordered.test"));
    assert.deepEqual(authority.accounts[0].contact, ["mailto:ann@site.test"]);
  },
  async "tls.acme.dns_command"({ folder }) {
    const read = () => fs.existsSync(`${folder}/dns.log`) && fs.readFileSync(`${folder}/dns.log`, "utf8");
    assert.equal(await until("the command to run", read), "present _acme-challenge.ordered.test\n");
  },
  async "tls.redirect"(site) {
    const wire = await balanced(site, "127.0.0.99").closes();
    assert.deepEqual(wire.statuses, [308]);
    assert.equal(/^location: (.*)\r$/im.exec(wire.text)[1], "https://site.test/a?b");
  },

  async "cors.origins cors.credentials"(site) {
    const from = async (Origin) => {
      const { headers } = await site.request("/a.txt", { headers: { Origin } });
      return [headers["access-control-allow-origin"], headers["access-control-allow-credentials"]];
    };
    assert.deepEqual(await from("https://page.test"), ["https://page.test", "true"]);
    assert.deepEqual(await from("https://other.test"), [undefined, undefined]);
  },
  async "auth.*.users.*"(site) {
    const as = (auth) => status(site, "/", { host: "users.test", auth, headers: BROWSER });
    assert.deepEqual(
      { noLogin: await as(undefined), wrongPassword: await as("ann:b"), rightPassword: await as("ann:a") },
      { noLogin: 401, wrongPassword: 401, rightPassword: 200 },
    );
  },
  async "auth.*.forward"(site) {
    assert.equal(await status(site, "/", { host: "forward.test" }), 401);
    assert.equal((await seen(site, "forward.test", { headers: { Cookie: "pass=1" } })).headers["remote-user"], "bob");
  },
  async "auth.*.allow_ip"(site) {
    const from = (localAddress) => status(site, "/", { host: "near.test", localAddress });
    assert.deepEqual([await from("127.0.0.9"), await from("127.0.0.1")], [200, 403]);
  },
  async "headers.*.*"(site) {
    const of = async (host) => {
      const { headers } = await site.request("/", { host });
      return [headers["x-everywhere"], headers["x-number"]];
    };
    assert.deepEqual([...(await of("site.test")), ...(await of("url.test"))], ["all", "1", "all", undefined]);
  },
  async trusted_proxies(site) {
    const via = (localAddress) =>
      status(site, "/", { host: "near.test", localAddress, headers: { "X-Forwarded-For": "127.0.0.9" } });
    assert.deepEqual([await via("127.0.0.8"), await via("127.0.0.1")], [200, 403]);
  },
  async proxy_protocol(site) {
    assert.deepEqual((await balanced(site, "127.0.0.98").closes()).statuses, [308]);
    assert.deepEqual((await balanced(site, "127.0.0.66").closes()).statuses, []);
  },
};
