// One route's rules must not undo another's.
import assert from "node:assert/strict";
import { it } from "node:test";
import { hashSync } from "bcryptjs";
import { freePort, onEachRuntime, request, sharedSite, webApp } from "../support/index.js";

const app = await webApp();
const auth = { users: { ann: hashSync("secret", 4) } };
const NO_PHP = await freePort();

onEachRuntime("layers of routes", (runtime) => {
  const other = {};
  const site = sharedSite(runtime, async () => ({
    others: {
      outer: {
        bind: "127.0.0.1",
        ports: Object.assign(other, { open: await freePort(), secure: await freePort() }),
        routes: { "outer.test": { root: "." } },
      },
    },
    config: {
      files: { hide: ["*.sql"] },
      routes: {
        "*.w.test": app.port,
        "*.w.test/closed": { respond: { status: 403 } },
        "*.w.test/admin": { to: app.port, auth },
        "*.w.test/public": { auth: {} },
        "a.w.test": app.port,
        "g.w.test": { to: app.port, auth },
        "g.test": { root: "guarded", auth },
        "g.test/public": { auth: {} },
        "php.test": { root: "php", php: NO_PHP, auth },
        "php.test/assets": { auth: {} },
        "php.test/webhook": { auth: {} },
        "site.test/a[1]": { files: { hide: ["*.key"] } },
        "site.test/unlisted": { files: { listing: false } },
        "site.test/assets": { headers: { "Cache-Control": "max-age=99, immutable" } },
        "page.test": { redirect: "https://new.test/page.html" },
      },
    },
    files: { "top.key": "", "a[1]/b/c.key": "", "a[1]/d.sql": "", "a[1]/e": "", "unlisted/f": "", "assets/g": "" },
    beside: { "guarded/public.html": "", "guarded/public/a": "", "php/index.php": "", "php/assets/a.css": "" },
  }));
  const statuses = (host, ...targets) =>
    Promise.all(targets.map(async (target) => (await site.request(target, { host })).status));

  it("keeps a wildcard's guards for a host with its own app, and that host's guard too", async () => {
    assert.deepEqual(await statuses("a.w.test", "/", "/closed", "/admin", "/public"), [200, 403, 401, 200]);
    assert.deepEqual(await statuses("g.w.test", "/public"), [401]);
  });

  it("opens a folder, and neither the page beside it nor the front controller", async () => {
    assert.deepEqual(await statuses("g.test", "/public/a", "/public", "/public.html"), [200, 301, 401]);
    // 502 shows that PHP was asked.
    assert.deepEqual(
      await statuses("php.test", "/assets/a.css", "/assets/", "/assets/x", "/webhook"),
      [200, 404, 404, 502],
    );
  });

  it("fences guarded folders and PHP from other servers", async () => {
    const at = async (target) => (await request(target, { port: other.open, host: "outer.test" })).status;
    assert.deepEqual(
      [await at("/www/top.key"), await at("/guarded/public.html"), await at("/php/index.php")],
      [200, 404, 404],
    );
  });

  it("adds to what is hidden, and hides it from a walk that starts outside", async () => {
    assert.deepEqual(
      await statuses("site.test", "/a[1]/e", "/a[1]/b/c.key", "/a[1]/d.sql", "/unlisted/f"),
      [200, 404, 404, 200],
    );
    const zip = (await site.request("/?format=zip")).body.toString("latin1");
    const inZip = ["top.key", "a[1]/e", "c.key", "d.sql", "unlisted/f"].filter((name) => zip.includes(name));
    assert.deepEqual(inZip, ["top.key", "a[1]/e"]);
  });

  it("lets no error be cached for long", async () => {
    assert.equal((await site.request("/assets/g")).headers["cache-control"], "max-age=99, immutable");
    assert.equal((await site.request("/assets/new")).headers["cache-control"], undefined);
  });

  it("adds no slash to a page that it redirects to", async () => {
    assert.equal((await site.request("/?a", { host: "page.test" })).headers.location, "https://new.test/page.html?a");
  });
});
