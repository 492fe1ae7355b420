import assert from "node:assert/strict";
import fs from "node:fs";
import { it } from "node:test";
import { hashSync } from "bcryptjs";
import {
  cli,
  echoApp,
  freePort,
  head,
  needsBrowser,
  onEachRuntime,
  openBrowser,
  sharedSite,
  startSite,
  tempFolder,
  until,
  webApp,
} from "../support/index.js";
import { assertInOrder } from "../support/statuses.js";
import { basic, NAVIGATION, SCRIPT, SIGN_IN, SIGN_OUT, Visitor } from "../support/visitor.js";

const [app, echo] = [await webApp(), await echoApp()];
const [ann, bo] = [hashSync("pä ss", 4), hashSync("bo's", 4)];
const CONFIG = {
  routes: {
    "app.test": { to: app.port, auth: { users: { ann, bo }, page: true }, headers: { "Cache-Control": "max-age=600" } },
    "app.test/admin": { auth: { users: { ann }, page: true } },
    "app.test/other": { auth: { users: { ann: hashSync("another", 4) }, page: true } },
    "app.test/lan": { auth: { users: { bo }, page: true, allow_ip: ["127.7.0.0/16"] } },
    "app.test/open": { auth: {} },
    "app.test/echo": { to: echo.port },
    "twin.test": { to: app.port, auth: { users: { ann, bo }, page: true } },
    "site.test": { auth: { users: { ann }, page: true } },
  },
};

let addresses = 10;
/** Each has an address of its own, so that one test's failures slow down no other. */
const visitorOf = (site, host = "app.test") => new Visitor(site, host, { localAddress: `127.0.1.${addresses++}` });

async function signedIn(site, user, password, host) {
  const visitor = visitorOf(site, host);
  assert.equal((await visitor.signIn(user, password)).status, 303);
  return visitor;
}

onEachRuntime("the sign-in page", (runtime) => {
  const site = sharedSite(runtime, {
    config: CONFIG,
    files: { "index.html": "home", "folder/": "" },
    args: ["--workers", "2"],
  });

  it("takes a browser through the form and back, and tells the app who it is", async () => {
    const visitor = visitorOf(site);
    const sent = await visitor.open("/a?b=1&c=%2F");
    assert.deepEqual([sent.status, sent.headers["cache-control"]], [302, "no-store"]);
    assert.match(
      (await visitor.open(sent.headers.location)).text,
      /autocomplete="username".*autocomplete="current-password"/s,
    );
    const wrong = await visitor.post(sent.headers.location, { user: '"><b>', password: "x" });
    assert.deepEqual([wrong.status, wrong.text.includes('"><b>'), visitor.cookies.size], [401, false, 0]);
    const done = await visitor.post(sent.headers.location, { user: "ann ", password: "pä ss" });
    assert.deepEqual([done.status, done.headers.location], [303, "/a?b=1&c=%2F"]);
    assert.match(
      done.headers["set-cookie"][0],
      /^__Host-[^;]+; Max-Age=1209600; Path=\/; Secure; HttpOnly; SameSite=Lax$/,
    );
    const headers = { Cookie: `a=1; ${visitor.cookie}; b=2`, Authorization: "Bearer mine", Remote_User: "root" };
    const seen = (await visitor.request("/", { headers })).json.headers;
    assert.deepEqual(
      [seen["remote-user"], seen.remote_user, seen.cookie, seen.authorization],
      ["ann", undefined, "a=1; b=2", "Bearer mine"],
    );
    assert.equal((await visitor.request("/open")).json.headers.cookie, undefined);
    assert.equal((await visitor.open(sent.headers.location)).headers.location, "/a?b=1&c=%2F");
  });

  it("gives a program 401 and Basic, and a page's own requests 401 with no dialog", async () => {
    const visitor = visitorOf(site);
    const ask = async (headers) => (await visitor.request("/", { headers })).headers["www-authenticate"];
    assert.match(await ask({}), /^Basic /);
    assert.match(await ask({ ...SCRIPT, Authorization: basic("ann:pä ss") }), /^Cookie /);
    const seen = (await visitor.request("/", { headers: { Authorization: basic("ann:pä ss") } })).json.headers;
    assert.deepEqual([seen["remote-user"], seen.authorization], ["ann", undefined]);
    await visitor.signIn("bo", "bo's");
    const appsOwn = basic("jellyfin:secret");
    assert.equal(
      (await visitor.request("/", { headers: { Authorization: appsOwn } })).json.headers.authorization,
      appsOwn,
    );
  });

  it("opens only the guards that would admit its user, on its own host", async () => {
    const [asAnn, asBo] = [await signedIn(site, "ann", "pä ss"), await signedIn(site, "bo", "bo's")];
    assert.deepEqual(
      {
        annAtHerRoute: await asAnn.statusAt("/admin"),
        annAtOtherGuard: await asAnn.statusAt("/other"),
        boAtAnnsRoute: await asBo.statusAt("/admin"),
        boByEscapedPath: await asBo.statusAt("/%61dmin"),
      },
      { annAtHerRoute: 200, annAtOtherGuard: 401, boAtAnnsRoute: 401, boByEscapedPath: 400 },
    );
    assert.equal((await asBo.request("/", { host: "twin.test" })).status, 401);
    assert.equal((await asBo.request("/", { secure: false })).status, 401);
    assert.equal((await asBo.signIn("bo", "bo's", "/admin")).status, 401);
    assert.equal((await asBo.signIn("bo", "bo's", "/lan")).status, 403);
    await asAnn.signIn("ann", "another", "/other");
    assert.deepEqual([await asAnn.statusAt("/"), await asAnn.statusAt("/other")], [200, 200]);
  });

  it("offers a sign-out on a folder's page, to those who have a session", async () => {
    const visitor = await signedIn(site, "ann", "pä ss", "site.test");
    assert.match((await visitor.open("/folder/")).text, /ann<\/bdi> · <a href="\/_portico\/auth\/sign-out">/);
  });

  it("keeps what a session opened out of shared caches, and its cookie from another server's app", async (t) => {
    const ports = { open: await freePort(), secure: await freePort() };
    const others = { second: { bind: "127.0.0.1", ports, routes: { "twin.test": app.port } } };
    const own = await startSite(t, runtime, { config: CONFIG, others });
    const visitor = await signedIn(own, "ann", "pä ss", "twin.test");
    const cases = [
      [undefined, "private"],
      ["public, max-age=60, s-maxage=9", "private, max-age=60"],
      ["no-store", "no-store"],
    ];
    for (const [given, wanted] of cases) {
      const target = app.route((_, response) => response.writeHead(200, given && { "Cache-Control": given }).end());
      assert.equal((await visitor.request(target)).headers["cache-control"], wanted);
    }
    assert.equal((await visitor.request("/", { port: ports.secure })).json.headers.cookie, undefined);
  });

  it("refuses a cookie that was changed", async () => {
    const visitor = await signedIn(site, "ann", "pä ss");
    const [[name, value]] = visitor.cookies;
    const middle = value.length >> 1;
    for (const changed of [
      "",
      "x",
      value.slice(0, -4),
      value.slice(0, middle) + (value[middle] === "A" ? "B" : "A") + value.slice(middle + 1),
    ]) {
      visitor.cookies.set(name, changed);
      assert.equal(await visitor.statusAt("/"), 401);
    }
  });

  it("never returns to another site", async () => {
    for (const back of [
      "//evil.test",
      "/\\evil.test",
      "https://evil.test/",
      "/\t/evil.test",
      "javascript:1",
      "/\r\nX: y",
      SIGN_OUT,
    ])
      assert.equal((await visitorOf(site).signIn("ann", "pä ss", back)).headers.location, "/", back);
    assert.equal((await visitorOf(site).open("//evil.test/")).headers.location, `${SIGN_IN}?rd=%2F`);
  });

  it("takes no sign-in or sign-out from another site's page, nor over plain HTTP", async () => {
    const visitor = await signedIn(site, "ann", "pä ss");
    for (const headers of [{ Origin: "https://evil.test" }, { Origin: "null" }, { "Sec-Fetch-Site": "same-site" }]) {
      assert.equal((await visitor.post(SIGN_IN, { user: "bo", password: "bo's" }, headers)).status, 403);
      assert.equal((await visitor.post(SIGN_OUT, {}, headers)).status, 403);
    }
    await visitor.open(SIGN_OUT);
    assert.equal((await visitor.request("/")).json.headers["remote-user"], "ann");
    const plain = (target, more) => site.request(target, { host: "app.test", headers: { ...NAVIGATION, ...more } });
    for (const target of ["/a", SIGN_IN])
      assert.equal((await plain(target)).headers.location, `https://app.test:${site.ports.secure}${target}`);
    assert.match((await plain("/", { "X-Forwarded-Proto": "https" })).text, /trusted_proxies/);
  });

  it("holds in every worker, and ends in every one at sign-out, for copies too", async () => {
    const visitor = await signedIn(site, "ann", "pä ss");
    const copy = Object.assign(visitorOf(site), { cookies: new Map(visitor.cookies) });
    const statuses = async () => new Set(await Promise.all(Array.from({ length: 12 }, () => copy.statusAt("/"))));
    assert.deepEqual(await statuses(), new Set([200]));
    assert.equal((await visitor.post(SIGN_OUT)).status, 200);
    assert.deepEqual([await statuses(), visitor.cookies.size], [new Set([401]), 0]);
  });

  it("slows down wrong passwords, as Basic does", async (t) => {
    const visitor = visitorOf(await startSite(t, runtime, { config: CONFIG }));
    for (let count = 0; count < 8; count++) assert.equal((await visitor.signIn("ann", `guess ${count}`)).status, 401);
    const { status, headers, text } = await visitor.signIn("ann", "pä ss");
    assert.deepEqual([status, headers["retry-after"], text.includes("<form")], [429, "1", true]);
  });

  it("outlasts a restart and reaches a replica, until its user goes or gets a new password", async (t) => {
    const own = await startSite(t, runtime, { config: CONFIG });
    const [asAnn, asBo] = [await signedIn(own, "ann", "pä ss"), await signedIn(own, "bo", "bo's")];
    assert.equal(fs.statSync(`${own.data}/sessions/key`).mode & 0o777, 0o600);
    const replica = await startSite(t, runtime, (second) => {
      second.data = own.data;
      return { config: CONFIG };
    });
    assert.equal(
      (await replica.request("/", { host: "app.test", secure: true, headers: { Cookie: asBo.cookie } })).status,
      200,
    );
    await own.stop();
    await own.start();
    const upgrade = ({ cookie }) =>
      own
        .wire({ secure: true, host: "app.test" })
        .send(head("GET /echo", "Host: app.test", "Connection: Upgrade", "Upgrade: echo", `Cookie: ${cookie}`))
        .sees("hello;");
    const [annsSocket, bosSocket] = [await upgrade(asAnn), await upgrade(asBo)];
    await own.reconfigure(({ routes }) => delete routes["app.test"].auth.users.bo);
    await until("the end of the removed user's socket", () => bosSocket.socket.destroyed);
    await annsSocket.send("still").sees("still");
    assert.deepEqual([await asAnn.statusAt("/"), await asBo.statusAt("/")], [200, 401]);
    await own.reconfigure(({ routes }) => Object.assign(routes["app.test"].auth.users, { ann: hashSync("new", 4) }));
    assert.equal(await asAnn.statusAt("/"), 401);
  });

  it("signs out, and in again, past an app's service worker that answers every page", needsBrowser(), async (t) => {
    const worker = `addEventListener("activate", (event) => event.waitUntil(clients.claim()));
      addEventListener("fetch", (event) => event.request.mode === "navigate" && event.respondWith(new Response("cached")));`;
    const own = await startSite(t, runtime, {
      files: { "index.html": "<script>navigator.serviceWorker.register('/sw.js')</script>home", "sw.js": worker },
      config: { auth: { "*": { users: { ann }, page: true } } },
    });
    const page = await openBrowser(t, { trust: [own.rootPath] });
    const origin = `https://site.test:${own.ports.secure}`;
    await page.goto(origin);
    await page.getByLabel("User name").fill("ann");
    await page.getByLabel("Password").fill("pä ss");
    await page.getByRole("button", { name: "Sign in" }).click();
    await page.waitForFunction(() => navigator.serviceWorker.controller?.scriptURL.endsWith("/sw.js"));
    await page.goto(origin + SIGN_OUT);
    await page.getByRole("button", { name: "Sign out" }).click();
    await own.logs(`POST ${SIGN_OUT}`);
    await page.goto(origin).catch(() => {});
    await page.getByLabel("User name").waitFor();
  });

  it("is known to check, which names what is missing", async () => {
    assert.match(
      (await cli(runtime, ["check"], { cwd: site.folder })).stdout,
      /app\.test +auth: 2 users by a sign-in page/,
    );
    const cwd = tempFolder({ "config.json": JSON.stringify({ site: { auth: { "*": { page: true } } } }) });
    assert.match((await cli(runtime, ["check"], { cwd })).stderr, /page: this needs "users"/);
  });

  it(
    "works in Chromium, with twenty requests refused meanwhile and over the socket that carries HTTP",
    needsBrowser(),
    async (t) => {
      const page = await openBrowser(t, { trust: [site.rootPath] });
      const origin = `https://site.test:${site.ports.secure}`;
      await page.goto(`http://site.test:${site.ports.open}/index.html?a=1#part`);
      const other = await page.context().newPage();
      await other.goto(`https://app.test:${site.ports.secure}/open`);
      const statuses = () => Promise.all(Array.from({ length: 20 }, async (_, at) => (await fetch(`/${at}`)).status));
      assert.deepEqual(new Set(await other.evaluate(statuses)), new Set([401]));
      await page.getByLabel("User name").fill("ann");
      await page.getByLabel("Password").fill("pä ss");
      await page.getByRole("button", { name: "Sign in" }).click();
      await page.waitForURL(`${origin}/index.html?a=1#part`);
      assert.deepEqual(await page.evaluate(() => [document.body.textContent, document.cookie]), ["home", ""]);
      const carried = await page.evaluate(async (signOut) => {
        const { connect } = await import("/_portico/client.js");
        const socket = await connect("/_portico/socket");
        const before = [(await socket.fetch("/")).status, (await socket.fetch(signOut, { method: "POST" })).status];
        await fetch(signOut, { method: "POST" });
        return [...before, (await socket.fetch("/")).status];
      }, SIGN_OUT);
      assertInOrder(carried, { signedIn: 200, signOutOverSocket: 403, afterSignOut: 401 });
    },
  );
});
