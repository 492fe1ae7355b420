// Runs the configuration that each guide opens with, and holds it to what the guide says.
import assert from "node:assert/strict";
import fs from "node:fs";
import { before, describe, it } from "node:test";
import { BROWSER, cli, manualBlocks, onEachRuntime, until, webApp } from "../support/index.js";
import { startGuide } from "../support/manual.js";
import { needsPebble, startPebble } from "../support/pebble.js";
import { needsPhp, startPhp } from "../support/php.js";

const app = await webApp();

const statusAndPlace = ({ status, headers }) => [status, headers.location];

onEachRuntime("the guides", (runtime) => {
  it("getting started", async (t) => {
    const site = await startGuide(t, runtime, "guides/getting-started.md", {
      replace: { 3000: app.port },
      beside: { "Pictures/a.txt": "a" },
    });
    for (const secure of [false, true]) {
      for (const host of ["localhost", "127.0.0.1"])
        assert.equal((await site.request("/a.txt", { host, secure })).text, "a");
      assert.equal((await site.request("/b", { host: "app.localhost", secure })).json.url, "/b");
    }
    await assert.rejects(site.request("/", { host: "other.test" }));
    await site.logs(/other\.test .* dropped .*no route/);
  });

  it("share a folder", async (t) => {
    const [shown] = /\$2b\$[^"]+/.exec(manualBlocks("guides/share-a-folder.md", "jsonc")[0]);
    const hash = (await cli(runtime, ["hash-password"], { input: "secret\n" })).stdout.trim();
    const site = await startGuide(t, runtime, "guides/share-a-folder.md", {
      replace: { [shown]: () => hash },
      beside: { "Public/a.txt": "a", "Private/": "", "Drop/": "" },
    });
    const ask = (path, options) => site.request(path, { host: "127.0.0.1", secure: true, ...options });
    const send = async (method, path, auth) =>
      (await ask(path, { method, auth, body: method === "PUT" ? "new" : undefined })).status;

    assert.deepEqual(
      (await ask("/?format=json")).json.entries.map(({ name }) => name),
      ["drop", "a.txt"],
    );
    assert.equal(await send("PUT", "/b.txt"), 403);
    assert.equal((await ask("/", { method: "PROPFIND", headers: { Depth: "1" } })).status, 207);

    assert.deepEqual([await send("GET", "/private/"), await send("PUT", "/private/b.txt")], [401, 401]);
    assert.equal(await send("PUT", "/private/b.txt", "me:secret"), 201);
    assert.equal(fs.readFileSync(`${site.folder}/Private/b.txt`, "utf8"), "new");
    for (const method of ["PUT", "DELETE"]) assert.equal(await send(method, "/private/b.txt", "me:secret"), 204);

    assert.deepEqual([await send("PUT", "/drop/c.txt"), await send("GET", "/drop/c.txt")], [201, 200]);
    for (const method of ["PUT", "DELETE"]) assert.ok((await send(method, "/drop/c.txt")) >= 400, method);
  });

  it("put apps behind it", async (t) => {
    const others = ["8096", "8081", "8082", "3000"].map((port) => [`: ${port}`, `: ${app.port}`]);
    const site = await startGuide(t, runtime, "guides/apps.md", {
      replace: { ...Object.fromEntries(others), "192.168.1.9:8123": `127.0.0.1:${app.port}` },
    });
    const { text: ca } = await site.request("/_portico/ca.crt", { host: "127.0.0.1" });
    const ask = (host, path) => site.request(path, { host, secure: true, ca });

    for (const host of ["tv.lan", "house.lan"]) {
      const { headers } = (await ask(host, "/")).json;
      assert.deepEqual([headers.host, headers["x-forwarded-proto"]], [host, "https"]);
    }
    assert.deepEqual(statusAndPlace(await site.request("/a", { host: `tv.lan:${site.ports.open}` })), [
      308,
      `https://tv.lan:${site.ports.secure}/a`,
    ]);
    assert.deepEqual(statusAndPlace(await ask("dns.lan", "/")), [302, "/admin/"]);
    assert.equal((await ask("dns.lan", "/api/stats")).json.url, "/api/stats");
    assert.match((await ask("cloud.lan", "/")).headers["strict-transport-security"], /^max-age=/);
    assert.equal((await ask("tools.lan", "/notes/a")).json.url, "/a");
  });

  it("publish a site", needsPhp, async (t) => {
    const site = await startGuide(t, runtime, "guides/publish-a-site.md", {
      replace: { 3000: app.port, "/srv/": "srv/", "unix:/run/php/php-fpm.sock": await startPhp() },
      beside: {
        "srv/site/about.html": "about ".repeat(100),
        "srv/site/404.html": "lost",
        "srv/site/pictures/a.txt": "",
        "srv/site/.git/config": "",
        "srv/app/index.html": "app",
        "srv/app/assets/a-1.js": "",
        "srv/wiki/index.php": "<?php echo 6 * 7;",
        "srv/wiki/conf/users.txt": "private",
      },
    });
    const ask = (name, path, headers) => site.request(path, { host: `${name}example.test`, secure: true, headers });

    const about = await ask("", "/about", { "Accept-Encoding": "gzip" });
    assert.deepEqual([about.headers["content-encoding"], about.headers["cache-control"]], ["gzip", "no-cache"]);
    for (const path of ["/missing", "/pictures/", "/.git/config"]) {
      const { status, text } = await ask("", path, BROWSER);
      assert.deepEqual([status, text], [404, "lost"], path);
    }
    assert.deepEqual(statusAndPlace(await ask("www.", "/about?a")), [308, "https://example.test/about?a"]);

    assert.equal((await ask("app.", "/deep/link", BROWSER)).text, "app");
    assert.equal((await ask("app.", "/assets/missing.js")).status, 404);
    assert.match((await ask("app.", "/assets/a-1.js")).headers["cache-control"], /immutable/);
    assert.equal((await ask("app.", "/api/users")).json.url, "/api/users");

    assert.equal((await ask("wiki.", "/")).text, "42");
    assert.notEqual((await ask("wiki.", "/conf/users.txt")).text, "private");
  });
});

describe("with a test authority in place of Let's Encrypt", needsPebble(), () => {
  let pebble;
  let authority;
  before(async () => {
    pebble = await startPebble(86_400);
    authority = { directory: (await pebble.front()).directory, ca: "authority.pem" };
  });

  /** Waits until strangers trust the host's certificate. */
  const visit = (site, host) =>
    until(
      () => `a certificate for ${host}:\n${site.program.output}`,
      () => site.request("/", { host, secure: true, ca: pebble.root }).catch(() => {}),
    );

  onEachRuntime("the guides", (runtime) => {
    it("go public", async (t) => {
      const ports = { open: pebble.httpPort, secure: pebble.tlsPort };
      const site = await startGuide(t, runtime, "guides/public-https.md", {
        beside: { "authority.pem": pebble.ca },
        replace: { 8096: app.port, "tv.example": "tv.example.test" },
        change(server) {
          server.ports = ports;
          Object.assign(server.tls.acme, authority);
        },
      });
      await site.logs("Got a certificate for tv.example.test");
      assert.equal((await visit(site, "tv.example.test")).json.headers["x-forwarded-proto"], "https");
      assert.equal((await site.request("/", { host: "tv.example.test" })).status, 308);
    });

    it("reach a home behind NAT", async (t) => {
      const beside = { "home.token": `${"0a".repeat(32)}\n`, "authority.pem": pebble.ca };
      const ports = { open: pebble.httpPort, secure: pebble.tlsPort };
      const relay = await startGuide(t, runtime, "guides/tunnel.md", {
        beside,
        change(server) {
          server.ports = ports;
          Object.assign(server.tls.acme, authority);
        },
      });
      await relay.logs("Got a certificate for relay.example.test");
      const home = await startGuide(t, runtime, "guides/tunnel.md", {
        block: 1,
        beside,
        // No DNS knows the relay's name, so home dials its address.
        replace: { 8096: app.port, "wss://relay.example.test": `wss://127.0.0.1:${ports.secure}` },
        change(server) {
          server.tunnel.ca = relay.rootPath;
          Object.assign(server.tls.acme, authority);
        },
      });
      await home.logs(/The tunnel to wss:\S+ is up/);
      await visit(relay, "relay.example.test");
      await home.logs("Got a certificate for tv.home.example.test");

      assert.equal((await visit(relay, "tv.home.example.test")).json.headers.host, "tv.home.example.test");
      assert.equal((await relay.request("/", { host: "tv.home.example.test" })).status, 308);
      await home.stop();
      await until("the 502 page", async () => {
        const answer = await relay.request("/", { host: "tv.home.example.test" }).catch(() => {});
        return answer?.status === 502;
      });
    });
  });
});
