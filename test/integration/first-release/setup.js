// The first release's configuration and data folder, with all that they refer to.
import { createHash } from "node:crypto";
import fs from "node:fs";
import http from "node:http";
import net from "node:net";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { listen, newIdentity, webApp } from "../../support/index.js";
import { startAuthority } from "./authority.js";

const fixture = (name) => fileURLToPath(new URL(`../../fixtures/${name}`, import.meta.url));
export const CONFIG = fs.readFileSync(fixture("first-release/config.json"), "utf8");
export const DATA = fixture("data/format-1");
/** Just after that folder was written. */
export const MADE = "2026-12-21T03:00:00Z";
export const KEYS = fs.readFileSync(fixture("first-release/keys.txt"), "utf8").trim().split("\n");

/** Each server, as options for a request. */
export const SERVERS = Object.fromEntries(
  Object.entries(JSON.parse(CONFIG)).map(([name, { bind }]) => [name, { address: String(bind) }]),
);

const answering = (handle) => listen(http.createServer(handle));
const [appIdentity, own] = [await newIdentity("127.0.0.1", "passed.test"), await newIdentity("own.test")];
export const ROOTS = { app: appIdentity.ca, own: own.ca };
export const APPS = {
  plain: await webApp(),
  secure: await webApp({ identity: appIdentity }),
  unfit: await answering((request, response) => response.writeHead(request.url === "/up" ? 503 : 200).end("{}")),
  signIn: await answering(({ headers }, response) =>
    response.writeHead(headers.cookie === "pass=1" ? 200 : 401, { "Remote-User": "bob" }).end(),
  ),
  mute: await listen(net.createServer((socket) => socket.resume())),
};

const FILES = {
  "index.html": "home",
  "shell.html": "shell",
  "a.txt": "a",
  "a.bak": "hidden",
  ".dot": "dot",
  "out.txt": { link: "../outside.txt" },
  "one/": "",
  "two/": "",
  // Long names, so that a list of them fills a client's window.
  ...Object.fromEntries(Array.from({ length: 600 }, (_, at) => [`many/${at % 30}/${"n".repeat(200)}${at}`, ""])),
};

/** As that release named the folder of a directory URL. */
function acmeFolder(port) {
  const hash = createHash("sha256").update(`127.0.0.1:${port}/dir`).digest("hex");
  return `127_0_0_1_${port}_dir-${hash.slice(0, 16)}`;
}

/** The contents of each file below a folder, by its path. */
export function contentsOf(folder) {
  const names = fs
    .readdirSync(folder, { recursive: true })
    .filter((name) => fs.statSync(path.join(folder, name)).isFile());
  return Object.fromEntries(names.map((name) => [name, fs.readFileSync(path.join(folder, name), "latin1")]));
}

/** A plan for `sharedSite`. It adds `authority` to the site, and `stored`, the data folder as it was before the start. */
export async function firstRelease(site) {
  const authority = await startAuthority();
  await webApp({ path: `${site.folder}/app.sock` });
  fs.cpSync(DATA, site.data, { recursive: true });
  // The account moves with its authority to a port that is free.
  fs.renameSync(`${site.data}/acme/${acmeFolder(17196)}`, `${site.data}/acme/${acmeFolder(authority.port)}`);
  Object.assign(site, { authority, stored: contentsOf(site.data) });
  const ports = {
    ...{ 8080: site.ports.open, 8443: site.ports.secure, 17196: authority.port },
    ...Object.fromEntries(Object.values(APPS).map(({ port }, at) => [3000 + at, port])),
  };
  return {
    files: FILES,
    beside: {
      "config.json": CONFIG.replace(/\b\d{4,5}\b/g, (number) => ports[number] ?? number),
      "store/": "",
      "outside.txt": "outside",
      "app-root.pem": appIdentity.ca,
      "authority-root.pem": authority.ca,
      "own.crt": own.cert,
      "own.key": own.key,
    },
  };
}
