import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { after, before } from "node:test";
import tls from "node:tls";
import { collect, stream, verifying } from "./client.js";
import { tempFolder, writeTree } from "./folders.js";
import { freePort } from "./ports.js";
import { Program } from "./program.js";
import { until } from "./waiting.js";
import { Wire } from "./wire.js";

const HOST = "site.test";

/**
 * The real program serving `site.test` on loopback from a temporary folder. A plan, or a function from the site
 * (with its folders and ports known) to a plan, has:
 *
 *   config   keys of the server, over the defaults; undefined removes one
 *   files    the web root, as for writeTree
 *   beside   files next to config.json
 *   others   more servers, by name
 *   user     `{ uid, groups }` to run as; that user then owns the site's folder
 *   args, env, through
 */
class Site {
  constructor(runtime) {
    this.runtime = runtime;
  }

  async create(planned = {}) {
    this.folder = tempFolder();
    this.root = path.join(this.folder, "www");
    this.data = path.join(this.folder, "data");
    this.ports = { open: await freePort(), secure: await freePort() };
    this.plan = typeof planned === "function" ? await planned(this) : planned;
    const { config, files = { "index.html": "home" }, beside = {}, others } = this.plan;
    const defaults = { server_name: "Site", bind: "127.0.0.1", domain_local: [HOST], path: { web_root: "www" } };
    const site = { ...defaults, ports: this.ports, ...config };
    this.ports = site.ports;
    this.address = site.bind?.startsWith?.("127.") ? site.bind : "127.0.0.1";
    writeTree(this.root, files);
    writeTree(this.folder, { "config.json": JSON.stringify({ ...others, site }, null, 2), ...beside });
    if (this.plan.user) execFileSync("chown", ["-hR", `${this.plan.user.uid}:${this.plan.user.uid}`, this.folder]);
    await this.start();
  }

  /** Also starts it again after `stop`. */
  async start() {
    const { args = [], env, through, user } = this.plan;
    this.program = new Program(this.runtime, ["--data", this.data, ...args], { cwd: this.folder, env, through, user });
    // It prints its URLs once it listens. Connecting to find that out would leave lines in the log.
    await this.program.prints(new RegExp(`https://\\S+:${this.ports.secure}\\b`));
  }

  async stop(signal) {
    return this.program?.stop(signal);
  }

  /** Stops it, and fails if it had crashed or met a bug of its own. */
  async finish() {
    const status = this.program?.status;
    const stopped = this.program?.child.killed;
    await this.stop();
    if (!stopped) assert.equal(status, undefined, `The server ended by itself:\n${this.program?.stderr}`);
    assert.doesNotMatch(this.program?.stderr ?? "", /Unexpected failure|A connection failed/);
  }

  get rootPath() {
    return path.join(this.data, "ca/root.crt");
  }

  get ca() {
    return fs.readFileSync(this.rootPath, "utf8");
  }

  /** Options as for `stream` in client.js; `secure` uses the TLS port and verifies against the root. */
  stream(target, { secure = false, ...options } = {}) {
    const endpoint = secure ? { port: this.ports.secure, ca: this.ca } : { port: this.ports.open };
    return stream(target, { host: HOST, address: this.address, ...endpoint, ...options });
  }

  /** `{ status, headers, rawHeaders, trailers, body, text, json }` */
  async request(target, options) {
    return collect(await this.stream(target, options));
  }

  /** Other options are those of node:net or node:tls. */
  wire({ secure = false, host = HOST, address = this.address, ...options } = {}) {
    if (!secure) return new Wire(net.connect({ host: address, port: this.ports.open, ...options }));
    return new Wire(tls.connect({ host: address, port: this.ports.secure, ...verifying(host, this.ca), ...options }));
  }

  /** The certificate that is served for `host`, unverified. */
  async certificate(host) {
    const socket = tls.connect({
      host: this.address,
      port: this.ports.secure,
      servername: host,
      rejectUnauthorized: false,
    });
    await once(socket, "secureConnect");
    const certificate = socket.getPeerX509Certificate();
    socket.destroy();
    return certificate;
  }

  /** Rewrites the server's configuration and waits for the reload. Takes keys to replace, or a function that edits it. */
  async reconfigure(changes) {
    const file = path.join(this.folder, "config.json");
    const config = JSON.parse(fs.readFileSync(file, "utf8"));
    const reloads = () => this.program.output.match(/Reloaded/g)?.length ?? 0;
    const before = reloads();
    if (typeof changes === "function") changes(config.site);
    else Object.assign(config.site, changes);
    fs.writeFileSync(file, JSON.stringify(config));
    await until(
      () => `a reload:\n${this.program.output.slice(-2000)}`,
      () => reloads() > before,
    );
  }

  /** Waits for a line of output, and gives it. */
  logs(wanted) {
    return this.program.prints(wanted);
  }
}

/** One server for all the tests of the suite that is being declared. */
export function sharedSite(runtime, plan) {
  const site = new Site(runtime);
  // For another site's plan to wait for.
  site.ready = new Promise((resolve) => before(() => site.create(plan).then(() => resolve(site))));
  after(() => site.finish());
  return site;
}

/** A server for the test `t` alone. */
export async function startSite(t, runtime, plan) {
  const site = new Site(runtime);
  t.after(() => site.finish());
  await site.create(plan);
  return site;
}
