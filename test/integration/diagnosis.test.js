import assert from "node:assert/strict";
import fs from "node:fs";
import { it } from "node:test";
import {
  cli,
  freePort,
  manualBlocks,
  newIdentity,
  onEachRuntime,
  sharedSite,
  tempFolder,
  webApp,
} from "../support/index.js";

const [app, untrusted, dead] = [
  await webApp(),
  await webApp({ identity: await newIdentity("127.0.0.1") }),
  await freePort(),
];
const sick = app.route((_, response) => response.writeHead(503).end());
const url = ({ port }, scheme = "http") => `${scheme}://127.0.0.1:${port}`;

onEachRuntime("check", (runtime) => {
  const site = sharedSite(runtime, {
    files: { "index.html": "home", "docs/a.txt": "a", ".env": "x", "shell.html": "shell" },
    config: {
      redirect_domain: { "*.app.test": url(app) },
      redirect_internal: { "site.test": { "/old/*": "/docs/" } },
      block_list: { host: ["bad.app.test"] },
      auth: { "a.app.test": { allow_ip: ["127.0.0.0/8"] } },
      files: { fallback: "/shell.html" },
    },
  });
  const check = (...args) => cli(runtime, ["check", ...args], { cwd: site.folder });

  it("--probe passes beside the running server, and writes nothing", async () => {
    const { status, stdout, home } = await check("--probe");
    assert.deepEqual([status, fs.readdirSync(home)], [0, []], stdout);
    assert.match(stdout, new RegExp(`:${site.ports.secure} is Portico's\n.*:${app.port} answers`));
  });

  it("--probe tells each port of the running server from another program's", async () => {
    const probe = async (ports) => {
      const config = { site: { server_name: "Site", bind: "127.0.0.1", domain_local: ["site.test"], ports } };
      const cwd = tempFolder({ "config.json": JSON.stringify(config) });
      return (await cli(runtime, ["check", "--probe"], { cwd })).stdout.match(/is Portico's|is in use/g);
    };
    assert.deepEqual(await probe({ ...site.ports, secure: app.port }), ["is Portico's", "is in use"]);
    assert.deepEqual(await probe({ ...site.ports, open: app.port }), ["is in use", "is Portico's"]);
  });

  it("--probe says what to fix for each port, folder and app", async () => {
    const lab = {
      ...{ server_name: "Lab", bind: "127.0.0.1", ports: { open: app.port, secure: await freePort() } },
      path: { web_root: "gone", storage: "config.json/below" },
      http: { post: "true" },
      redirect_domain: {
        "dead.test": url({ port: dead }),
        "tls.test": url(untrusted, "https"),
        "unix.test": "unix:app.sock",
      },
      auth: { "*": { forward: url({ port: dead }) } },
    };
    const other = { ...lab, ports: { open: 0, secure: 0 }, path: {}, http: {}, auth: {} };
    other.redirect_domain = { "sick.test": { to: url(app), health: sick } };
    const cwd = tempFolder({ "config.json": JSON.stringify({ lab, other }) });
    const { status, stdout } = await cli(runtime, ["check", "--probe"], { cwd });
    const wanted = [
      /gone does not exist\. Create/,
      /below can't be written/,
      /in use\. Stop the program/,
      /dead\.test.*Start the app/,
      /tls\.test.*"ca"/,
      /unix\.test.*app\.sock.*Start the app/,
      /auth\.forward.*Start the app/,
      /sick\.test.*answered 503/,
    ];
    const failed = stdout.match(/FAILED.*/g);
    assert.deepEqual([status, failed.length], [1, wanted.length], stdout);
    for (const [at, pattern] of wanted.entries()) assert.match(failed[at], pattern);
  });

  it("--explain ends where the request does", async () => {
    const cases = [
      ["site.test", "/", 200, /ends at +file .*www\/index\.html/],
      ["site.test", "/old/a.txt?x", 200, /becomes \/docs\/a\.txt\?x\n.*file .*docs\/a\.txt/],
      ["site.test", "/docs", 301, /ends at +301/],
      ["site.test", "/docs/", 200, /a listing of/],
      ["site.test", "/.env", 404, /404: a dotfile/],
      ["site.test", "/page", 200, /files\.fallback/],
      ["a.app.test", "/x", 200, /redirect_domain +\*\.app\.test\n +auth +1 address range\n.*proxy http:/],
      ["bad.app.test", "/", undefined, /a drop.*block_list\.host/],
      ["other.test", "/", undefined, /a drop.*the host has no route/],
    ];
    for (const [host, target, status, pattern] of runtime === "binary" ? cases : cases.slice(1, 2)) {
      assert.match((await check("--explain", `http://${host}:${site.ports.open}${target}`)).stdout, pattern);
      assert.equal((await site.request(target, { host }).catch(() => ({}))).status, status, target);
    }
  });

  if (runtime !== "binary") return;

  it("--explain knows ports and schemes, and prints what the manual shows", async () => {
    const { open, secure } = site.ports;
    assert.match((await check("--explain", `http://site.test:${secure}/`)).stdout, /308, a redirect to https:/);
    assert.match((await check("--explain", `https://site.test:${open}/`)).stdout, /TLS was sent to ports\.open/);
    assert.match((await check("--explain", `ws://site.test:${open}/`)).stdout, /ends at +file/);
    assert.match((await check("--explain", `wss://site.test:${secure}/`)).stdout, /certificate +from the local/);
    assert.match((await check("--explain", "http://site.test:1/")).stdout, /no server listens on port 1/);
    assert.equal((await check("--explain", "ftp://site.test/")).status, 2);
    const cwd = tempFolder({
      "config.json": manualBlocks("guides/apps.md", "jsonc")[0],
    });
    const { stdout } = await cli(runtime, ["check", "--explain", "https://dns.lan/"], { cwd });
    assert.equal(
      manualBlocks("reference/operations.md", "console")[0].replace(/^\$.*\n/, ""),
      `${stdout.split("\n\n")[0]}\n`,
    );
  });
});
