import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import http2 from "node:http2";
import net from "node:net";
import { before, describe, it } from "node:test";
import tls from "node:tls";
import { isDeepStrictEqual } from "node:util";
import { WebSocketServer } from "ws";
import {
  cli,
  collect,
  echoApp,
  freePort,
  head,
  listen,
  needsBrowser,
  newIdentity,
  onEachRuntime,
  openBrowser,
  sharedSite,
  sleep,
  startSite,
  tempFolder,
  until,
  webApp,
  writeTree,
} from "../support/index.js";

const TOKEN = randomBytes(16).toString("hex");
const LARGE = randomBytes(16 << 20);
const root = tempFolder({ "index.html": "home", large: LARGE });
const [app, echo] = [await webApp(), await echoApp()];
const chat = await webApp();
new WebSocketServer({ server: chat.server }).on("connection", (socket) => socket.on("error", () => {}).send("hello"));
const RELAY = {
  config: {
    domain_local: ["127.0.0.1"],
    agents: { home: { token: { file: "token" } } },
    routes: { "*.home.test": "agent://home" },
    path: { web_root: "." },
  },
  beside: { token: `${TOKEN}\n` },
};
const homeOf = (relay, port = relay.ports.secure, token = { env: "HOME_TOKEN" }) => ({
  env: { HOME_TOKEN: TOKEN },
  config: {
    path: { web_root: root },
    domain_local: ["files.home.test", "lan.test"],
    routes: {
      "app.home.test": app.port,
      "echo.home.test": echo.port,
      "app.home.test/bypass": { auth: { users: {}, bypass_ip: ["127.0.0.9"] } },
      "app.home.test/local": { auth: { allow_ip: ["127.0.0.1", "127.0.0.9"] } },
    },
    block_list: { ip: ["127.0.0.66"] },
    trusted_proxies: ["127.0.0.0/8"],
    tunnel: { to: `wss://127.0.0.1:${port}`, name: "home", token, ca: relay.rootPath },
  },
});
const configOf = (site) => JSON.parse(fs.readFileSync(`${site.folder}/config.json`, "utf8")).site;
const answers = (relay) =>
  until("the tunnel", async () => (await relay.request("/", { host: "files.home.test" })).text === "home", 60_000);

function onRuntime(runtime) {
  const relay = sharedSite(runtime, RELAY);
  const home = sharedSite(runtime, async () => homeOf(await relay.ready));
  let secureContext;
  before(async () => {
    secureContext = tls.createSecureContext({ ca: (await home.ready).ca });
  });
  const way = (host, secure) => ({ host: `${host}.home.test`, secure, ...(secure && { secureContext }) });

  /** Lets the test `t` change the two servers' configurations, by putting them back afterwards. */
  function borrow(t) {
    t.after(async () => {
      for (const [side, keys] of [
        [relay, ["agents"]],
        [home, ["tunnel", "tls", "routes"]],
      ])
        if (keys.some((key) => !isDeepStrictEqual(configOf(side)[key], side.plan.config[key])))
          await side.reconfigure(Object.fromEntries(keys.map((key) => [key, side.plan.config[key]])));
      await answers(relay);
    });
    return answers(relay);
  }

  for (const secure of [false, true]) {
    const transport = secure ? "TLS" : "plain HTTP";

    it(`gives home the visitor's own address, over ${transport}`, async () => {
      await answers(relay);
      const from = (last, target = "/") =>
        relay.request(target, {
          ...way("app", secure),
          localAddress: `127.0.0.${last}`,
          headers: { "X-Forwarded-For": "127.0.0.9" },
        });
      assert.equal((await from(7)).json.headers["x-forwarded-for"], "127.0.0.7");
      assert.deepEqual(
        {
          forwardedAddress: (await from(9, "/local")).status,
          otherAddress: (await from(7, "/local")).status,
          loopback: (await from(1, "/local")).status,
        },
        { forwardedAddress: 403, otherAddress: 403, loopback: 403 },
      );
      assert.notEqual(await from(66).then(({ status }) => status, String), 200);
      assert.equal((await relay.request("/_portico/metrics", way("files", secure))).status, 403);
    });

    it(`carries bulk both ways beside a visitor that reads nothing, over ${transport}`, async () => {
      const stalled = await relay.stream("/large", way("files", secure));
      assert.ok((await relay.request("/large", way("files", secure))).body.equals(LARGE));
      assert.equal(
        (await relay.request("/", { ...way("app", secure), method: "PUT", body: LARGE })).json.length,
        LARGE.length,
      );
      assert.ok((await collect(stalled)).body.equals(LARGE));
    });

    it(`keeps a half-close, and mixes no bytes of visitors that leave, over ${transport}`, async () => {
      const wire = relay
        .wire({ ...way("echo", secure), allowHalfOpen: true })
        .send(head("GET /", "Host: echo.home.test", "Connection: Upgrade", "Upgrade: echo"));
      await (await wire.sees("hello;")).end("x").sees("xbye;");
      for (let round = 0; round < 20; round++) {
        (await relay.stream("/large", way("files", secure))).destroy();
        assert.equal((await relay.request("/", way("files", secure))).text, "home");
      }
    });

    const count = secure || runtime !== "binary" ? 200 : 1000;
    it(`serves a burst of ${count} visitors, over ${transport}`, async () => {
      const waiting = [];
      const target = app.route(
        (_, response) => waiting.push(response) === count && waiting.map((each) => each.end("all")),
      );
      const texts = await Promise.all(
        Array.from({ length: count }, async () => (await relay.request(target, way("app", secure))).text),
      );
      assert.deepEqual(new Set(texts), new Set(["all"]));
    });
  }

  it("speaks HTTP/2 to home, and opens no other host of home's on that connection", async (t) => {
    const session = http2.connect(`https://127.0.0.1:${relay.ports.secure}`, {
      servername: "files.home.test",
      ca: home.ca,
    });
    t.after(() => session.destroy());
    const statusOf = async (host) => (await once(session.request({ ":authority": host }), "response"))[0][":status"];
    assert.deepEqual(
      {
        tunnelledHost: await statusOf("files.home.test"),
        lanHost: await statusOf("lan.test"),
        localhost: await statusOf("localhost"),
      },
      { tunnelledHost: 200, lanHost: 421, localhost: 421 },
    );
  });

  it("routes each plain request of a connection by its own host", async (t) => {
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    t.after(() => agent.destroy());
    const at = async (host) => (await relay.request("/", { headers: { Host: `${host}.home.test` }, agent })).status;
    assert.deepEqual(
      { first: await at("files"), otherHost: await at("app"), firstHostAgain: await at("files") },
      { first: 200, otherHost: 200, firstHostAgain: 200 },
    );
  });

  it("counts a private address as home's own only with trust_private, and never the machine's", async (t) => {
    await borrow(t);
    const from = async (last) =>
      (await relay.request("/local", { host: "app.home.test", localAddress: `127.0.0.${last}` })).status;
    const bypassing = async () =>
      (await relay.request("/bypass", { host: "app.home.test", localAddress: "127.0.0.9" })).status;
    assert.deepEqual([await from(9), await bypassing()], [403, 401]);
    await home.logs("tunnel.trust_private");
    await home.reconfigure({ tunnel: { ...home.plan.config.tunnel, trust_private: true } });
    await until("the address to count", async () => (await from(9)) === 200);
    assert.deepEqual([await from(7), await from(1)], [403, 403]);
    assert.equal(await bypassing(), 200);
  });

  it("opens a WebSocket to a sibling host under a wildcard certificate, in Chromium", needsBrowser(), async (t) => {
    const identity = await newIdentity("*.home.test");
    await borrow(t);
    writeTree(home.folder, { "cert.pem": identity.cert, "key.pem": identity.key, "root.pem": identity.ca });
    await home.reconfigure({
      tls: { certificates: [{ cert: "cert.pem", key: "key.pem" }] },
      routes: { ...home.plan.config.routes, "chat.home.test": chat.port },
    });
    const page = await openBrowser(t, { trust: [`${home.folder}/root.pem`] });
    await page.goto(`https://files.home.test:${relay.ports.secure}/`);
    const heard = (url) =>
      new Promise((resolve) => {
        const socket = new WebSocket(url);
        socket.onmessage = socket.onerror = ({ data }) => resolve(data);
      });
    assert.equal(await page.evaluate(heard, `wss://chat.home.test:${relay.ports.secure}/`), "hello");
  });

  it("shows its state on both sides, and its token nowhere", async () => {
    const metrics = [
      await relay.request("/_portico/metrics", { host: "127.0.0.1" }),
      await home.request("/_portico/metrics", { host: "lan.test" }),
    ];
    for (const { text } of metrics) assert.match(text, /portico_tunnel_up\{server="site",agent="home"\} 1/);
    assert.match((await home.request("/_portico/", { host: "lan.test" })).text, /Tunnels.*Connected/s);
    const probes = await Promise.all(
      [relay, home].map(({ folder, data }) =>
        cli(runtime, ["check", "--probe", "--data", data], { cwd: folder, env: { HOME_TOKEN: TOKEN } }),
      ),
    );
    for (const { stdout } of probes) assert.match(stdout, /home is connected/);
    assert.equal((await relay.request("/token", { host: "127.0.0.1" })).status, 404);
    assert.ok(
      ![...probes.map(({ stdout }) => stdout), relay.program.output, home.program.output].join().includes(TOKEN),
    );
  });

  it("outlasts other reloads, names the public port, and ends with a change of token", async (t) => {
    await borrow(t);
    const pipe = await relay
      .wire()
      .send(head("GET /", "Host: echo.home.test", "Connection: Upgrade", "Upgrade: echo"))
      .sees("hello;");
    for (const side of [relay, home]) await side.reconfigure({ server_name: "Renamed" });
    await pipe.send("still").sees("still");
    await home.reconfigure({ tls: { redirect: true } });
    const locationAt = async (Host) => (await relay.request("/a", { headers: { Host } })).headers.location;
    assert.equal(await until("the redirect", () => locationAt("app.home.test")), "https://app.home.test/a");
    assert.equal(
      await locationAt(`app.home.test:${relay.ports.open}`),
      `https://app.home.test:${relay.ports.secure}/a`,
    );
    await relay.reconfigure({ agents: { home: { token: "f".repeat(32) } } });
    await home.logs("does not know this name with this token");
    const away = await relay.request("/", { host: "app.home.test" });
    assert.deepEqual([away.status, /is not connected/.test(away.text)], [502, true]);
    await assert.rejects(relay.request("/", { host: "app.home.test", secure: true, ca: home.ca }));
    await relay.logs(/TLS for app.home.test.*not connected/);
  });

  // This one is last, as it leaves the shared home frozen.
  it("finishes a download at a stop, comes back after kills, and gives way to a new agent", async (t) => {
    await answers(relay);
    const download = await relay.stream("/large", { host: "files.home.test", secure: true, ca: home.ca });
    home.program.child.kill("SIGTERM");
    assert.ok((await collect(download)).body.equals(LARGE));
    assert.equal((await home.program.ends()).status, 0);
    // A new start forgets the output, so what the earlier tests left in it is judged here.
    for (const side of [home, relay]) await side.finish();
    await home.start();
    await relay.start();
    await answers(relay);
    home.program.child.kill("SIGSTOP");
    await startSite(t, runtime, homeOf(relay));
    await relay.logs("in place of the one");
    await answers(relay);
  });
}

function rules() {
  it("notices a silent network within a minute, on both sides", async (t) => {
    const relay = await startSite(t, "binary", RELAY);
    const sockets = [];
    const wire = await listen(
      net.createServer((client) => {
        const server = net
          .connect(relay.ports.secure, "127.0.0.1")
          .on("error", () => {})
          .unref();
        sockets.push(client, server);
        client.pipe(server).pipe(client);
      }),
    );
    const home = await startSite(t, "binary", homeOf(relay, wire.port));
    await answers(relay);
    await sleep(500);
    for (const socket of sockets) socket.unpipe().pause();
    await until("home to notice", () => home.program.output.includes("went silent"), 60_000);
    await answers(relay);
    await relay.logs(/went silent|in place of the one/);
  });

  it("throttles wrong tokens", async (t) => {
    const relay = await startSite(t, "binary", RELAY);
    const tryToken = async (token) =>
      (
        await relay.request("/_portico/tunnel", {
          host: "127.0.0.1",
          headers: { "Portico-Agent": "home", Authorization: `Bearer ${token}` },
        })
      ).status;
    for (let count = 0; count < 8; count++) assert.equal(await tryToken(TOKEN.slice(0, -1)), 401);
    assert.equal(await tryToken(TOKEN), 429);
  });

  it("refuses what can't work, and shows no token in its messages", async () => {
    const tunnel = { to: `wss://127.0.0.1:${await freePort()}`, name: "home", token: TOKEN };
    for (const [server, message, ...args] of [
      [{ tunnel: { ...tunnel, token: "hunter2" } }, /at least 16/],
      [{ tunnel: { ...tunnel, token: { env: "UNSET" } } }, /"UNSET" is not set/],
      [{ tunnel: { ...tunnel, to: "ws://a.test" } }, /not encrypted/],
      [{ agents: { home: "hunter2-hunter2-hunter2" } }, /"token"/],
      [{ routes: { "a.test": "agent://home" } }, /there is no agent "home"/],
      [{ agents: { home: { token: TOKEN } }, routes: { "a.test/x": "agent://home" } }, /can't have a path/],
      [{ tunnel, files: { write: true } }, /anyone on the network/],
      [{ tunnel }, /--workers can't be used/, "--workers", "2"],
    ]) {
      const cwd = tempFolder({ "config.json": JSON.stringify({ a: { bind: "127.0.0.1", ...server } }) });
      const { status, stderr } = await cli("binary", args.length > 0 ? args : ["check"], { cwd });
      assert.deepEqual([status, message.test(stderr), stderr.includes("hunter2")], [2, true, false], stderr);
    }
  });
}

// A silent network takes most of a minute to notice, and the runtimes take their turns meanwhile.
describe("tunnels", { concurrency: true }, () => {
  describe("the tunnel's rules", rules);
  describe("on each runtime", { concurrency: 1 }, () => onEachRuntime("the tunnel", onRuntime));
});
