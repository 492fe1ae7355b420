import assert from "node:assert/strict";
import fs from "node:fs";
import net from "node:net";
import { it } from "node:test";
import {
  cli,
  collect,
  freePort,
  listen,
  onEachRuntime,
  Program,
  request,
  sleep,
  startSite,
  tempFolder,
} from "../support/index.js";

const { version } = JSON.parse(fs.readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
const server = (extra) => ({ server_name: "A", bind: "127.0.0.1", ports: { open: 8080, secure: 8443 }, ...extra });
const withConfig = (config) => tempFolder({ "config.json": JSON.stringify(config, null, 2) });

function assertFailure({ status, output }, wantedStatus, ...mentions) {
  assert.equal(status, wantedStatus, output);
  for (const mention of mentions) assert.ok(output.includes(mention), `no ${mention} in:\n${output}`);
  assert.doesNotMatch(output, /^\s+at .*:\d+/m);
}

onEachRuntime("start", (runtime) => {
  async function serveFolder(t, args, cwd) {
    const port = await freePort();
    const program = new Program(runtime, [...args, "--port", String(port)], { cwd });
    t.after(() => program.stop());
    await program.prints(new RegExp(`http://\\S+:${port}\\b`));
    return { program, port };
  }

  it("--version gives the package's version", async () => {
    const { status, stdout } = await cli(runtime, ["--version"]);
    assert.equal(status, 0);
    assert.ok(stdout.includes(version), stdout);
  });

  it("--help names the commands and the flags", async () => {
    const { status, stdout } = await cli(runtime, ["--help"]);
    assert.equal(status, 0);
    for (const word of ["check", "certificate", "--config", "--data", "--port", "--bind", "--log"]) {
      assert.ok(stdout.includes(word), word);
    }
  });

  for (const args of [["--colour"], ["--port", "eighty"], ["--log", "xml"], ["--config", "gone.json"], ["nowhere"]]) {
    it(`wrong usage exits 2 and quotes it: ${args.join(" ")}`, async () => {
      assertFailure(await cli(runtime, args), 2, args.at(-1));
    });
  }

  it("a mistyped command gets a hint", async () => {
    assert.match((await cli(runtime, ["chekc"])).stderr, /did you mean `portico check`/);
  });

  it("with no config it serves the working folder on loopback, and writes nothing there", async (t) => {
    const cwd = tempFolder({ "a.txt": "A" });
    const { program, port } = await serveFolder(t, [], cwd);
    for (const host of ["localhost", "127.0.0.1"]) assert.equal((await request("/a.txt", { port, host })).text, "A");
    await assert.rejects(request("/a.txt", { port, address: "127.0.0.2" }), { code: "ECONNREFUSED" });
    await program.prints(`${program.home}/data/ca/root.crt`);
    assert.deepEqual(fs.readdirSync(cwd), ["a.txt"]);
  });

  it("a folder argument wins over ./config.json, and --bind chooses the address", async (t) => {
    const cwd = tempFolder({ "config.json": "broken", "my files/a.txt": "A" });
    const { port } = await serveFolder(t, ["my files", "--bind", "127.0.0.2"], cwd);
    assert.equal((await request("/a.txt", { port, address: "127.0.0.2", host: "127.0.0.2" })).text, "A");
    await assert.rejects(request("/a.txt", { port }), { code: "ECONNREFUSED" });
  });

  it("ignores .env and bunfig.toml in the working folder", async () => {
    const cwd = tempFolder({
      ".env": "PORTICO_DATA=from-dotenv",
      "bunfig.toml": 'preload = ["./preload.js"]',
      "preload.js": "process.exit(9)",
    });
    const { status, output } = await cli(runtime, ["certificate"], { cwd, env: { PORTICO_DATA: undefined } });
    assert.equal(status, 0, output);
    assert.ok(!fs.existsSync(`${cwd}/from-dotenv`));
  });

  it("prints its URLs and the root certificate, runs two servers, and ends cleanly on SIGTERM", async (t) => {
    const ports = { open: await freePort(), secure: await freePort() };
    const site = await startSite(t, runtime, {
      others: { second: server({ ports, path: { web_root: "" } }) },
      beside: { "lib/assets/second/index.html": "second" },
    });
    for (const text of [`http://site.test:${site.ports.open}`, `:${ports.open}`, site.rootPath]) await site.logs(text);
    assert.equal((await site.request("/")).text, "home");
    assert.equal((await site.request("/", { host: "localhost", port: ports.open })).text, "second");
    await assert.rejects(site.request("/", { port: ports.open }), { code: "ECONNRESET" });
    const idle = await site.wire().send("GET / HTTP/1.1\r\nHost: site.test\r\n\r\n").sees("home");
    assert.equal((await site.stop("SIGTERM")).status, 0);
    await idle.closes();
  });

  it("Ctrl-C lets a download finish, though npm start repeats the signal", async (t) => {
    const site = await startSite(t, runtime, { files: { large: Buffer.alloc(32 << 20) } });
    const response = await site.stream("/large");
    site.program.child.kill("SIGINT");
    await sleep(20);
    const stopped = site.stop("SIGINT");
    assert.equal((await collect(response)).body.length, 32 << 20);
    assert.equal((await stopped).status, 0);
  });

  it("a missing default web root gets a welcome page, until it exists", async (t) => {
    const site = await startSite(t, runtime, { config: { path: undefined, server_name: "<b>Mine</b>" } });
    const { status, headers, text } = await site.request("/");
    assert.equal(status, 200);
    assert.match(headers["content-type"], /^text\/html/);
    assert.ok(!text.includes("<b>Mine"));
    assert.equal((await site.request("/other")).status, 404);
    fs.mkdirSync(`${site.folder}/lib/assets/site`, { recursive: true });
    fs.writeFileSync(`${site.folder}/lib/assets/site/a.txt`, "A");
    assert.equal((await site.request("/a.txt")).text, "A");
  });

  it("a missing web root of the user's choice is a warning, and a 404", async (t) => {
    const site = await startSite(t, runtime, { config: { path: { web_root: "unmounted" } } });
    await site.logs("unmounted");
    assert.equal((await site.request("/")).status, 404);
  });

  it("a port in use exits 1 and is named", async () => {
    const { port } = await listen(net.createServer());
    const cwd = withConfig({ a: server({ ports: { open: await freePort(), secure: port } }) });
    assertFailure(await cli(runtime, [], { cwd }), 1, String(port), "in use");
  });

  it("a bad config exits 2 with every error at once", async () => {
    const cwd = withConfig({ first: { server_name: "A" }, second: server({ domain_locals: [] }) });
    for (const command of ["serve", "check"]) {
      assertFailure(await cli(runtime, [command], { cwd }), 2, "first", "ports", "domain_locals");
    }
  });

  it("check prints the routes and the warnings, and writes nothing", async () => {
    const routes = { domain_local: ["www.test"], redirect_domain: { "app.test": ["", 3004] } };
    const cwd = withConfig({ a: server({ ...routes, redirect_internal: { "stray.test": { "/": "/a/" } } }) });
    const { status, stdout, output, home } = await cli(runtime, ["check"], { cwd });
    assert.equal(status, 0, output);
    for (const route of [/www\.test/, /app\.test.*3004/]) assert.match(stdout, route);
    assert.match(output, /stray\.test/);
    assert.deepEqual([fs.readdirSync(cwd), fs.readdirSync(home)], [["config.json"], []]);
  });
});
