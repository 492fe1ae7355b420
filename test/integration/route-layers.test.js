// One route's rules must not undo another's.
import assert from "node:assert/strict";
import { it } from "node:test";
import { hashSync } from "bcryptjs";
import { freePort, onEachRuntime, request, sharedSite, webApp } from "../support/index.js";
import { assertStatuses } from "../support/statuses.js";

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
  const statusAt = (host) => async (target) => (await site.request(target, { host })).status;

  it("keeps a wildcard's guards for a host with its own app, and that host's guard too", async () => {
    await assertStatuses({ "/": 200, "/closed": 403, "/admin": 401, "/public": 200 }, statusAt("a.w.test"));
    await assertStatuses({ "/public": 401 }, statusAt("g.w.test"));
  });

  it("opens a folder, and neither the page beside it nor the front controller", async () => {
    await assertStatuses({ "/public/a": 200, "/public": 301, "/public.html": 401 }, statusAt("g.test"));
    // 502 shows that PHP was asked.
    await assertStatuses(
      { "/assets/a.css": 200, "/assets/": 404, "/assets/x": 404, "/webhook": 502 },
      statusAt("php.test"),
    );
  });

  it("hides guarded folders and PHP from other servers", async () => {
    const at = async (target) => (await request(target, { port: other.open, host: "outer.test" })).status;
    assert.deepEqual(
      {
        unguarded: await at("/www/top.key"),
        guardedPage: await at("/guarded/public.html"),
        phpSource: await at("/php/index.php"),
      },
      { unguarded: 200, guardedPage: 404, phpSource: 404 },
    );
  });

  it("adds to what is hidden, and hides it from a walk that starts outside", async () => {
    await assertStatuses(
      { "/a[1]/e": 200, "/a[1]/b/c.key": 404, "/a[1]/d.sql": 404, "/unlisted/f": 200 },
      statusAt("site.test"),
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
