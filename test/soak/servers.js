// The three programs that are soaked: a site that does everything, and a relay with its home.
import { randomBytes } from "node:crypto";
import dgram from "node:dgram";
import { once } from "node:events";
import fs from "node:fs";
import { hashSync } from "bcryptjs";
import { echoApp, freePort, freeUdpPort, startSite, until, webApp } from "../support/index.js";

export const LARGE = randomBytes(3 << 20);
export const TEXT = "words ".repeat(5000);
export const FILE_COUNT = 300;
export const DROP = { host: "drop.test", address: "127.0.0.2" };

const [app, echo, dead] = [await webApp(), await echoApp(), await freePort()];
export const APPS_LARGE = app.route((_, response) => response.end(LARGE));

export const APPS_TEXT = app.route((_, response) => response.setHeader("Content-Type", "text/plain").end(TEXT));

const udpApp = dgram.createSocket("udp4").unref();
udpApp.on("message", (bytes, from) => udpApp.send(bytes, from.port, from.address));
await once(udpApp.bind(0, "127.0.0.1"), "listening");
export const FORWARDED_PORT = await freeUdpPort();

const urlOf = (port) => `http://127.0.0.1:${port}`;
const users = { ann: hashSync("a", 4) };
const token = randomBytes(16).toString("hex");

const env = process.env.SOAK_JIT === "off" ? { BUN_JSC_useJIT: "0" } : {};

const siteOf = (ports) => ({
  env,
  files: {
    "index.html": "home",
    large: LARGE,
    medium: LARGE.subarray(0, 100_000),
    "text.txt": TEXT,
    ...Object.fromEntries(Array.from({ length: FILE_COUNT }, (_, at) => [`many/${at}`, `${at}`])),
  },
  beside: { "drop/": "", "box/": "" },
  config: {
    ports,
    http3: true,
    forward_ports: { [FORWARDED_PORT]: app.port, [`${FORWARDED_PORT}/udp`]: udpApp.address().port },
    domain_local: ["site.test", "localhost", "private.test", "members.test", "*.many.test", "127.0.0.1"],
    redirect_domain: { "app.test": { to: [app.port, dead].map(urlOf) }, "echo.test": urlOf(echo.port) },
    accounts: { host: "id.test", users: { ann: ["family"], bob: ["family"] }, admins: ["ann"] },
    routes: {
      "family.test": {
        to: app.port,
        auth: { allow: ["@family"] },
        compress: true,
        when: [{ path: "/old", redirect: "/new" }],
      },
      "shared.test": { root: "www", auth: { allow: ["ann"] }, files: { links: true } },
    },
    auth: { "private.test": { users }, "members.test": { users, page: true } },
    http: { post: "cat" },
    websocket: { "/cat": "cat" },
  },
  // Writing needs POST for itself, so it has a server of its own in the same process.
  others: {
    drop: {
      bind: DROP.address,
      ports,
      domain_local: [],
      routes: {
        [DROP.host]: { root: "drop", files: { write: true } },
        "box.test": { root: "box", files: { write: "drop" } },
      },
    },
  },
});

const RELAY = {
  env,
  config: { domain_local: ["127.0.0.1"], agents: { home: { token } }, routes: { "*.home.test": "agent://home" } },
};

const homeOf = (relay) => ({
  env,
  files: { "index.html": "home", large: LARGE },
  config: {
    domain_local: ["files.home.test"],
    routes: { "app.home.test": app.port, "echo.home.test": echo.port },
    tunnel: { to: `wss://127.0.0.1:${relay.ports.secure}`, name: "home", token, ca: relay.rootPath },
  },
});

export async function startServers(t, runtime) {
  const site = await startSite(t, runtime, siteOf({ open: await freePort(), secure: await freeUdpPort() }));
  const relay = await startSite(t, runtime, RELAY);
  const home = await startSite(t, runtime, homeOf(relay));
  // A request before this would be logged as a 502, perhaps after the soak has begun to count those.
  await relay.logs("has connected");
  await until("the tunnel", async () => (await relay.request("/", { host: "files.home.test" })).text === "home");
  return { site, relay, home };
}

/** Puts a route that was never there before in place of the last one, and waits until it answers. */
async function reload(server, count) {
  const file = `${server.folder}/config.json`;
  const config = JSON.parse(fs.readFileSync(file, "utf8"));
  const host = `reload-${count}.test`;
  delete config.site.routes[`reload-${count - 1}.test`];
  config.site.routes[host] = app.port;
  fs.writeFileSync(`${file}.new`, JSON.stringify(config));
  fs.renameSync(`${file}.new`, file);
  server.program.child.kill("SIGHUP");
  await until(`${host} to answer`, async () => (await server.request("/", { host }).catch(() => {}))?.status === 200);
}

export function reloadJobs(servers) {
  return Object.fromEntries(
    Object.entries(servers).map(([name, server]) => [`reload ${name}`, [3000, (count) => reload(server, count)]]),
  );
}
