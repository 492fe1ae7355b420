import assert from "node:assert/strict";
import fs from "node:fs";
import { it } from "node:test";
import { hashSync } from "bcryptjs";
import {
  cli,
  head,
  needsBrowser,
  needsTool,
  onEachRuntime,
  openBrowser,
  runTool,
  sharedSite,
  startSite,
  until,
  webApp,
} from "../support/index.js";
import { tally } from "../support/statuses.js";
import { basic, NAVIGATION, SCRIPT, Visitor } from "../support/visitor.js";

const app = await webApp();
const users = { ann: hashSync("right", 4) };
const PROXY = "127.0.0.200";
const from = (last) => ({ localAddress: `127.0.0.${last}` });
const behind = (address) => ({ localAddress: PROXY, headers: { "X-Forwarded-For": address } });
const statusOf = (site, target, options) =>
  site.request(target, options).then(
    ({ status }) => status,
    () => "dropped",
  );
const guess = (site, count, { headers, ...way }) =>
  statusOf(site, "/basic", { ...way, headers: { ...headers, Authorization: basic(`ann:guess ${count}`) } });
const isDropped = (site, way) => until("a ban", async () => (await statusOf(site, "/", way)) === "dropped");

onEachRuntime("rates and bans", (runtime) => {
  const site = sharedSite(runtime, {
    args: ["--workers", "2"],
    config: {
      trusted_proxies: [PROXY],
      ban: { failures: 3, ignore: ["127.0.0.1"] },
      routes: {
        "site.test/basic": { to: app.port, auth: { users } },
        "site.test/form": { to: app.port, auth: { users, page: true } },
        "site.test/api": { to: app.port, rate: { requests: 3, seconds: 600 } },
        "site.test/api/free": { rate: {} },
      },
    },
  });

  it("hold one address to a route's rate in all workers, however it spells the path", async () => {
    const statuses = await Promise.all(Array.from({ length: 10 }, () => statusOf(site, "/api/x", from(2))));
    assert.deepEqual(tally(statuses), { 200: 3, 429: 7 });
    const seconds = Number((await site.request("/api", from(2))).headers["retry-after"]);
    assert.ok(seconds > 500 && seconds <= 600);
    for (const target of ["/API/x", "//api", "/%61pi", "/api/free/../x"])
      assert.equal(await statusOf(site, target, from(2)), 429, target);
    assert.deepEqual([await statusOf(site, "/api/free", from(2)), await statusOf(site, "/api", from(3))], [200, 200]);
  });

  it("count a /64 as one client behind a trusted proxy, and believe no other's header", async () => {
    for (const last of [1, 2, 3]) assert.equal(await statusOf(site, "/api", behind(`2001:db8:1:1::${last}`)), 200);
    assert.equal(await statusOf(site, "/api", behind("2001:db8:1:1:ffff::9")), 429);
    assert.equal(await statusOf(site, "/api", behind("2001:db8:1:2::1")), 200);
    assert.equal(await statusOf(site, "/api", { ...behind("2001:db8:1:1::1"), ...from(4) }), 200);
  });

  it("ban for wrong passwords, in all workers and across a reload, until the ban is lifted", async () => {
    await guess(site, 0, from(5));
    for (const count of [1, 2]) await new Visitor(site, "site.test", from(5)).signIn("ann", `guess ${count}`, "/form");
    await site.logs(/Banned 127\.0\.0\.5 for 600 s; its last failure was a wrong password/);
    await site.reconfigure({ server_name: "Renamed" });
    const statuses = await Promise.all(
      Array.from({ length: 8 }, (_, at) => statusOf(site, "/", { ...from(5), secure: at % 2 === 0 })),
    );
    assert.deepEqual(new Set(statuses), new Set(["dropped"]));
    assert.match((await site.request("/_portico/")).text, /127\.0\.0\.5.*a wrong password/);
    assert.match((await site.request("/_portico/metrics")).text, /^portico_bans\{.*\} 1$/m);
    const lift = (way) => statusOf(site, "/_portico/bans?lift=127.0.0.5", { method: "POST", ...way });
    assert.deepEqual(
      {
        throughProxy: await lift(behind("192.0.2.1")),
        fromOtherOrigin: await lift({ headers: { Origin: "https://evil.test" } }),
        direct: await lift(),
      },
      { throughProxy: 403, fromOtherOrigin: 403, direct: 200 },
    );
    await until("the end of the ban", async () => (await statusOf(site, "/", from(5))) === 200);
  });

  it("ban for unlisted hosts, and ban a proxy's client but never the proxy", async () => {
    for (const secure of [false, true, false]) await statusOf(site, "/", { ...from(6), host: "other.test", secure });
    await isDropped(site, from(6));
    for (const count of [0, 1, 2]) await guess(site, count, behind("192.0.2.7"));
    await isDropped(site, behind("192.0.2.7"));
    for (const count of [0, 1, 2]) await guess(site, count, { localAddress: PROXY });
    assert.equal(await statusOf(site, "/", behind("192.0.2.8")), 200);
  });

  it("never ban an ordinary visitor", async () => {
    const ordinary = [
      ["/basic", {}],
      ["/basic", { Authorization: "Bearer the-app's-own" }],
      ["/form", { ...SCRIPT, Authorization: basic("the-app's:own"), Cookie: "__Host-portico-session-x=expired" }],
      ["/form", NAVIGATION],
      ["/favicon.ico", {}],
      ["/api", {}],
    ];
    for (let round = 0; round < 4; round++)
      for (const [target, headers] of ordinary) await statusOf(site, target, { ...from(7), headers });
    for (const user of ["a", "b", "c"])
      await statusOf(site, "/basic", { ...from(7), headers: { Authorization: basic(`${user}:`) } });
    for (const count of [0, 1, 2]) await guess(site, count, from(8));
    await isDropped(site, from(8));
    assert.equal(await statusOf(site, "/", from(7)), 200);
  });

  it("are known to check and --explain", async () => {
    const { stdout } = await cli(runtime, ["check", "--explain", "site.test/api"], { cwd: site.folder });
    assert.match(stdout, /ban +drop an address for 600 s or more, after 3 failures\n.*rate +3 requests in 600 s/s);
  });

  for (const workers of ["1", "2"])
    it(`keep a ban across a restart, and a lifted one lifted, with --workers ${workers}`, async (t) => {
      const own = await startSite(t, runtime, {
        args: ["--workers", workers],
        config: {
          ban: { failures: 2, ignore: ["127.0.0.1"] },
          routes: { "site.test/basic": { to: app.port, auth: { users } } },
        },
      });
      for (const way of [from(5), from(6)]) {
        for (const count of [0, 1]) await guess(own, count, way);
        await isDropped(own, way);
      }
      assert.equal(await statusOf(own, "/_portico/bans?lift=127.0.0.6", { method: "POST" }), 200);
      await own.stop("SIGTERM");
      await own.start();
      const fourFrom = async (last) => tally(await Promise.all([1, 2, 3, 4].map(() => statusOf(own, "/", from(last)))));
      assert.deepEqual([await fourFrom(5), await fourFrom(6)], [{ dropped: 4 }, { 200: 4 }]);
      assert.match((await own.request("/_portico/")).text, /127\.0\.0\.5.*a wrong password/);
    });

  it("never ban Chromium for an old link", needsBrowser(), async (t) => {
    const own = await startSite(t, runtime, { config: { ban: { failures: 2, ignore: [] } } });
    const page = await openBrowser(t, { trust: [own.rootPath], whole: true });
    for (const url of [`http://old.test:${own.ports.open}/`, `https://old.test:${own.ports.secure}/`])
      for (const path of ["a", "b"]) await assert.rejects(page.goto(url + path));
    const pictures = [1, 2, 3].map(
      (at) => `<img referrerpolicy=no-referrer src="http://old.test:${own.ports.open}/${at}">`,
    );
    const other = await page.context().newPage();
    await other.goto(`http://site.test:${own.ports.open}/`);
    await other.setContent(pictures.join(""));
    await own.logs(/old\.test:\d+ GET \/3 dropped/);
    assert.equal(await statusOf(own, "/"), 200);
  });

  it("never ban for a password that was not looked at, however often it comes", async (t) => {
    const own = await startSite(t, runtime, {
      config: { ban: { ignore: [] }, routes: { "site.test/basic": { to: app.port, auth: { users } } } },
    });
    const as = (login) => statusOf(own, "/basic", { headers: { Authorization: basic(login) } });
    for (let count = 0; count < 12; count++) assert.equal(await as("ann:"), 401);
    for (let count = 0; count < 8; count++) await as(`ann:guess ${count}`);
    await until("the end of the wait", async () => (await as("ann:right")) === 200);
  });

  it("spare loopback by default, and bound the connections of each address", async (t) => {
    const own = await startSite(t, runtime, {
      config: { ban: { failures: 1 }, trusted_proxies: [PROXY], limits: { connections_per_address: 2 } },
    });
    await statusOf(own, "/", { ...from(9), host: "other.test" });
    const hold = (localAddress) => own.wire({ localAddress }).send(head("GET /", "Host: site.test")).sees("home");
    await until("a free place", async () => (await statusOf(own, "/", from(9))) === 200);
    const held = [
      await hold("127.0.0.10"),
      await hold("127.0.0.10"),
      await hold(PROXY),
      await hold(PROXY),
      await hold(PROXY),
    ];
    assert.deepEqual([await statusOf(own, "/", from(10)), await statusOf(own, "/", from(11))], ["dropped", 200]);
    for (const wire of held) wire.socket.destroy();
    await until("a free place", async () => (await statusOf(own, "/", from(10))) === 200);
  });

  it(
    "--log combined is read by GoAccess, whatever a client sends",
    needsTool("goaccess", "apt-get install goaccess"),
    async (t) => {
      const own = await startSite(t, runtime, {
        args: ["--log", "combined"],
        config: { routes: { "site.test/basic": { to: app.port, auth: { users } } } },
      });
      await own.request("/?a", { headers: { Referer: "https://a.test/", "User-Agent": 'Agent "quoted" \\ \xff' } });
      await own.request('/missing"x', { secure: true });
      await own.request("/basic", { headers: { Authorization: basic("ann:right") } });
      await statusOf(own, "/", { host: "other.test" });
      await until("four lines", () => own.program.stdout.split("\n").length === 5);
      assert.match(
        own.program.stdout,
        /^site\.test:80 127\.0\.0\.1 - ann \[\d\d\/\w{3}\/\d{4}(:\d\d){3} \+0000\] "GET \/basic HTTP\/1\.1" 200 \d+ "-" "-"$/m,
      );
      fs.writeFileSync(`${own.folder}/access.log`, own.program.stdout);
      const { stdout } = await runTool("goaccess", ["access.log", "--log-format=VCOMBINED", "-o", "json"], {
        cwd: own.folder,
      });
      const { general, vhosts } = JSON.parse(stdout);
      assert.deepEqual([general.valid_requests, general.failed_requests], [4, 0]);
      assert.deepEqual(vhosts.data.map(({ data }) => data).sort(), ["other.test", "site.test"]);
    },
  );
});
