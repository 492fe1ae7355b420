import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import http2 from "node:http2";
import os from "node:os";
import { it } from "node:test";
import { hashSync } from "bcryptjs";
import {
  BROWSER,
  cli,
  echoApp,
  freePort,
  head,
  needsBrowser,
  onEachRuntime,
  openBrowser,
  Program,
  rawApp,
  request,
  sharedSite,
  startSite,
  tempFolder,
  webApp,
} from "../support/index.js";

const [app, service, echo, raw] = [await webApp(), await webApp(), await echoApp(), await rawApp()];
const auth = { users: { ann: hashSync("secret", 4) } };
const ANN = { auth: "ann:secret" };
const APP = { host: "app.test" };
const forward = `http://127.0.0.1:${service.port}${service.route(({ headers }, response) =>
  response.writeHead(headers.cookie ? 200 : 401, { "X-App-User": "ann", Authorization: "Basic app" }).end(),
)}`;

const ROUTES = {
  "app.test": { root: "front", files: { fallback: "/index.html" } },
  "app.test/api": app.port,
  "app.test/api/admin": { auth },
  "app.test/tool": { to: `localhost:${app.port}`, strip: true },
  "app.test/vite": {
    to: app.port,
    request_headers: { Host: "localhost:5173", Cookie: null, "X-Forwarded-Proto": "https" },
  },
  "app.test/live": echo.port,
  "app.test/assets": { headers: { "Cache-Control": "max-age=9", "X-Content-Type-Options": null } },
  "app.test/old": { redirect: "/new?a=1", status: 302 },
  "app.test/robots.txt": { respond: { body: "User-agent: *" } },
  "www.app.test": { redirect: "https://app.test" },
  "docs.test/manual": { root: "docs" },
  "site.test/private": { auth },
  "site.test/private/shared": { auth: {} },
  "site.test/page": { auth },
  "site.test/blocked": { respond: { status: 403 } },
  "sso.test": {
    to: app.port,
    auth: { forward, copy_headers: ["X-App-User", "X-App-Role", "Authorization"], sign_in: "/oauth2/start" },
  },
  "sso.test/oauth2": { auth: {} },
};

onEachRuntime("routes", (runtime) => {
  const site = sharedSite(runtime, {
    config: {
      domain_local: ["site.test", "twin.test"],
      routes: ROUTES,
      redirect_internal: { "site.test": { "/alias": "/private/diary.txt", "/in/*": "/private/" } },
    },
    files: {
      "open.txt": "open",
      "page.html": "diary",
      "page.html.gz": "diary",
      "blocked/diary.txt": "diary",
      "private/diary.txt": "diary",
      "private/shared/photo.txt": "photo",
      "private/shared/up": { link: "../diary.txt" },
      "link.txt": { link: "private/diary.txt" },
      linked: { link: "private" },
    },
    beside: {
      "front/index.html": "front",
      "front/apiary": "bees",
      "front/about.html": "about",
      "front/assets/a.js": "1",
      "docs/guide.html": "guide",
      "docs/guide/a.txt": "a",
      "docs/404.html": "lost",
    },
  });
  const seen = async (target, options) => (await site.request(target, { ...APP, ...options })).json;
  const textAt = async (target, options) => (await site.request(target, options)).text;

  it("matches whole segments, takes the longest, and leaves the bytes alone", async () => {
    assert.deepEqual([await textAt("/", APP), await textAt("/apiary", APP)], ["front", "bees"]);
    for (const target of ["/api", "/api/", "/api?x=/y", "/%61pi/a%2Fb;c", "//api//x", "/x/../api/y"])
      assert.equal((await seen(target)).url, target);
    assert.equal((await site.request("/other", { host: "docs.test" })).status, 404);
    await site
      .wire()
      .send(head("GET /live", "Host: app.test", "Connection: Upgrade", "Upgrade: echo"))
      .sees("hello;");
  });

  it("strips a prefix, and puts it back on redirects", async () => {
    const { url, headers } = await seen("/tool/a%2Fb?x=1", { headers: { "X-Forwarded-Prefix": "/evil" } });
    assert.deepEqual([url, headers["x-forwarded-prefix"], (await seen("/tool?x")).url], ["/a%2Fb?x=1", "/tool", "/?x"]);
    assert.equal((await site.request("/tool?x", { ...APP, headers: BROWSER })).headers.location, "/tool/?x");
    for (const [location, wanted] of [
      ["/login?a", "/tool/login?a"],
      ["/toolbox", "/tool/toolbox"],
      ["/tool/login", "/tool/login"],
      ["login", "login"],
      ["http://app.test/login", "http://app.test/tool/login"],
      [`http://localhost:${app.port}`, "http://app.test/tool/"],
      ["https://other.test/login", "https://other.test/login"],
    ]) {
      const path = app.route((_, response) => response.writeHead(302, { location }).end());
      assert.equal((await site.request(`/tool${path}`, APP)).headers.location, wanted);
    }
  });

  it("sets and removes headers both ways", async () => {
    const { headers } = await seen("/vite", { headers: { Cookie: "a=1" } });
    const wanted = {
      host: "localhost:5173",
      cookie: undefined,
      "x-forwarded-host": "app.test",
      "x-forwarded-proto": "https",
    };
    for (const [name, value] of Object.entries(wanted)) assert.equal(headers[name], value);
    const asset = await site.request("/assets/a.js", APP);
    assert.deepEqual(
      [asset.text, asset.headers["cache-control"], asset.headers["x-content-type-options"]],
      ["1", "max-age=9", undefined],
    );
  });

  it("serves a mounted root with clean URLs, its 404 page and listings", async () => {
    const get = (target, headers) => site.request(target, { host: "docs.test", headers });
    assert.deepEqual([(await get("/manual/guide")).text, (await get("/manual/guide/a.txt")).text], ["guide", "a"]);
    assert.equal((await get("/manual?a")).headers.location, "/manual/?a");
    assert.deepEqual(
      (await get("/manual/guide/?format=json")).json.entries.map(({ href }) => href),
      ["a.txt"],
    );
    assert.equal((await get("/_portico/listing.js")).status, 200);
    const lost = await get("/manual/nope", { Range: "bytes=0-1", "If-None-Match": "*" });
    assert.deepEqual([lost.status, lost.text, lost.headers["content-type"]], [404, "lost", "text/html; charset=utf-8"]);
    assert.deepEqual([await textAt("/about", APP), await textAt("/deep/link", APP)], ["about", "front"]);
  });

  it("redirects with the rest of the path and the query, and gives a fixed answer", async () => {
    const moved = async (target, host) => {
      const { status, headers } = await site.request(target, { host });
      return `${status} ${headers.location}`;
    };
    assert.equal(await moved("/a/b?c", "www.app.test"), "308 https://app.test/a/b?c");
    assert.deepEqual(
      [await moved("/old", "app.test"), await moved("/old/x?b", "app.test")],
      ["302 /new?a=1", "302 /new/x?a=1&b"],
    );
    assert.equal(await textAt("/robots.txt", APP), "User-agent: *");
  });

  it("guards a path however it is spelt, in HTTP/1.1 and HTTP/2", async (t) => {
    const session = http2.connect(`https://127.0.0.1:${site.ports.secure}`, { servername: "app.test", ca: site.ca });
    t.after(() => session.destroy());
    for (const rest of [
      "admin",
      "/admin",
      "%61dmin",
      "ADMIN",
      "x/../admin",
      "x/..;/admin",
      "admin;a/b",
      "x%2f..%2fadmin",
      "x\\..\\admin",
      "admin/../x",
    ]) {
      const [headers] = await once(session.request({ ":authority": "app.test", ":path": `/api/${rest}` }), "response");
      assert.deepEqual([(await site.request(`/api/${rest}`, APP)).status, headers[":status"]], [401, 401], rest);
    }
    assert.equal((await seen("/api/ADMIN", ANN)).headers["remote-user"], "ann");
    assert.equal((await seen("/api/open", { headers: { "Remote-User": "ann" } })).headers["remote-user"], undefined);
  });

  it("keeps a guarded folder's files from every way but its route", async () => {
    for (const [target, status] of Object.entries({
      "/alias": 401,
      "/in/diary.txt": 401,
      "/link.txt": 404,
      "/linked/diary.txt": 404,
      "/private/shared/up": 404,
      "/page.html": 404,
      "/page.html.gz": 404,
      "/blocked/diary.txt": 403,
      "/BLOCKED/diary.txt": 400,
    }))
      assert.equal((await site.request(target)).status, status, target);
    assert.equal((await site.request("/private/diary.txt", { host: "twin.test" })).status, 404);
    for (const query of [
      "format=json&depth=9",
      "format=json&glob=private/*",
      "format=ndjson&q=t",
      "format=zip",
      "depth=9",
    ])
      assert.doesNotMatch(await textAt(`/?${query}`), /diary|page/, query);
    for (const target of ["/private/diary.txt", "/alias", "/page"]) assert.equal(await textAt(target, ANN), "diary");
    assert.equal(await textAt("/private/shared/photo.txt"), "photo");
  });

  it("copies a sign-in service's headers, and sends a browser to sign_in", async () => {
    const forged = { "X-App-User": "eve", X_App_Role: "root", Authorization: "Basic eve" };
    const { headers } = await seen("/", { host: "sso.test", headers: { ...forged, Cookie: "s" } });
    assert.deepEqual(
      [headers["x-app-user"], headers.x_app_role, headers.authorization],
      ["ann", undefined, "Basic app"],
    );
    assert.equal(
      (await seen("/oauth2/callback", { host: "sso.test", headers: forged })).headers["x-app-user"],
      undefined,
    );
    const page = await site.request("/a?b=c&d", { host: "sso.test", headers: BROWSER });
    assert.deepEqual(
      [page.status, page.headers.location],
      [302, `/oauth2/start?rd=${encodeURIComponent("http://sso.test/a?b=c&d")}`],
    );
    assert.equal((await site.request("/a", { host: "sso.test" })).status, 401);
  });

  it("is known to check, --explain, the status page and the start-up lines", async () => {
    const check = async (...args) => (await cli(runtime, ["check", ...args], { cwd: site.folder })).stdout;
    assert.match(await check(), /app\.test\/tool +proxy http:\/\/localhost:\d+, with the path stripped/);
    assert.match(await check("--explain", "app.test/tool/x"), /routes +app\.test\/tool\n.*ends at +proxy .*, as \/x/s);
    assert.match(await check("--explain", "docs.test/manual/guide"), /ends at +file .*docs\/guide\.html/);
    assert.match(await check("--explain", "site.test/link.txt"), /404: it belongs to a route with other rules/);
    assert.match(await textAt("/_portico/"), />app\.test\/api<\/td><td[^>]*><code>localhost:\d+/);
    assert.match(
      site.program.stdout,
      /is passing requests to .*\n +http:\/\/app\.test:\d+\/api\/.*Status page: .*portico trust/s,
    );
  });

  it("--probe finds an app that does not speak HTTP", async () => {
    const server = {
      bind: "127.0.0.1",
      ports: { open: 0, secure: 0 },
      routes: { "a.test": app.port, "a.test/db": raw.port },
    };
    const { status, stdout } = await cli(runtime, ["check", "--probe"], {
      cwd: tempFolder({ "config.json": JSON.stringify({ server }) }),
    });
    assert.equal(status, 1);
    assert.match(stdout, /ok +a\.test: .*\n +FAILED +a\.test\/db: /);
  });

  it("a reload that guards a path ends the sockets under it, and no others", async (t) => {
    const own = await startSite(t, runtime, { config: { routes: { "app.test": echo.port } } });
    const open = (path) =>
      own
        .wire()
        .send(head(`GET ${path}`, "Host: app.test", "Connection: Upgrade", "Upgrade: echo"))
        .sees("hello;");
    const [guarded, other] = [await open("/admin/x"), await open("/x")];
    const config = JSON.parse(fs.readFileSync(`${own.folder}/config.json`, "utf8"));
    config.site.routes["app.test/admin"] = { auth };
    fs.writeFileSync(`${own.folder}/config.json`, JSON.stringify(config));
    await guarded.closes();
    await other.send("ping").sees("ping");
  });

  it("serves an app or a folder with no file, under the machine's names too", async (t) => {
    const start = async (args, cwd) => {
      const port = await freePort();
      const program = new Program(runtime, [...args, "--port", `${port}`], { cwd });
      t.after(() => program.stop());
      await program.prints("portico trust");
      return { port, program };
    };
    for (const args of [["--to", `${app.port}`], [`:${app.port}`], [`http://127.0.0.1:${app.port}`]]) {
      const { port, program } = await start([...args, "--domain", "dev.test"]);
      const ca = fs.readFileSync(`${program.home}/data/ca/root.crt`);
      for (const host of ["localhost", "127.0.0.1", "dev.test"])
        assert.equal((await request("/x", { port, host, ca })).json.url, "/x");
      assert.doesNotMatch(program.stdout, /is serving/);
    }
    const { port } = await start(["3000"], tempFolder({ "3000/a": "A" }));
    for (const host of [os.hostname(), `${os.hostname().split(".")[0]}.local`])
      assert.equal((await request("/a", { port, host })).text, "A");
  });

  if (runtime !== "binary") return;

  it("a guarded folder's page works in Chromium", needsBrowser(), async (t) => {
    const page = await openBrowser(t, { httpCredentials: { username: "ann", password: "secret" } });
    await page.goto(`http://site.test:${site.ports.open}/private/`);
    await page.getByRole("searchbox").fill("photo");
    await page.getByRole("link", { name: "photo.txt" }).waitFor();
  });
});
