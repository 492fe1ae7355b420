import assert from "node:assert/strict";
import { createHash, randomBytes, X509Certificate } from "node:crypto";
import dgram from "node:dgram";
import { once } from "node:events";
import fs from "node:fs";
import { it } from "node:test";
import { fileURLToPath } from "node:url";
import { hashSync } from "bcryptjs";
import { pinnedBun } from "../../scripts/tasks/runtimes.js";
import { fetchHttp3, needsHttp3Client } from "../support/http3.js";
import {
  freePort,
  freeUdpPort,
  needsBrowser,
  newIdentity,
  onEachRuntime,
  openBrowser,
  runTool,
  sharedSite,
  startSite,
  until,
  webApp,
} from "../support/index.js";

const CERTIFICATE_CLIENT = fileURLToPath(new URL("../fixtures/quic-certificate.js", import.meta.url));
const LARGE = randomBytes(64 << 20);
const digestOf = (bytes) => createHash("sha256").update(bytes).digest("hex");
const app = await webApp();
const DIGEST = app.route(async (request, response) => response.end(digestOf(Buffer.concat(await request.toArray()))));

const planOf = async (config, more) => ({
  ...more,
  config: {
    http3: true,
    domain_local: ["site.test", "localhost"],
    ports: { open: await freePort(), secure: await freeUdpPort() },
    ...config,
  },
});

const altSvcOf = async (site, host) =>
  (await site.request("/", { secure: true, host, headers: { Host: `${host}:${site.ports.secure}` } })).headers[
    "alt-svc"
  ];

onEachRuntime("HTTP/3", (runtime) => {
  it("warns once where it can't run, and serves without it", async (t) => {
    const site = await startSite(t, runtime, () => planOf({}, runtime === "binary" && { args: ["--workers", "2"] }));
    await site.logs("http3 is off");
    await site.reconfigure({ server_name: "Other" });
    assert.equal(await altSvcOf(site, "site.test"), undefined);
    assert.equal(site.program.output.match(/http3 is off/g).length, 1);
  });
  if (runtime !== "binary") return;

  const site = sharedSite(runtime, async () =>
    planOf(
      {
        limits: { head_bytes: 16_384 },
        routes: {
          "app.test": app.port,
          "*.many.test": app.port,
          "members.test": { to: app.port, auth: { users: { ann: hashSync("a", 4) }, page: true } },
          "members.test/small": { limits: { body_bytes: 100_000 } },
          "mutual.test": { root: "www", auth: { client_ca: "roots.pem" } },
          "near.test": { to: app.port, auth: { allow_ip: ["127.0.0.1"] } },
        },
      },
      {
        files: { "index.html": "home", large: LARGE, medium: LARGE.subarray(0, 2 << 20) },
        beside: { "roots.pem": (await newIdentity("a.test")).ca },
      },
    ),
  );

  it("is offered only where it works", needsHttp3Client, async () => {
    assert.equal(await altSvcOf(site, "app.test"), `h3=":${site.ports.secure}"; ma=86400`);
    assert.equal(await altSvcOf(site, "mutual.test"), undefined);
    assert.match((await site.request("/_portico/")).text, /HTTP\/3 for 5 hosts/);
    assert.equal((await fetchHttp3(site, "https://mutual.test/")).status, 421);
    await until("an offer under the wildcard", () => altSvcOf(site, "a.many.test"));
    assert.equal((await fetchHttp3(site, "https://a.many.test/x")).status, 200);
  });

  it("moves 64 MiB down and up, and survives packet loss", needsHttp3Client, async () => {
    assert.ok(LARGE.equals((await fetchHttp3(site, "https://site.test/large", ["-q"])).body));
    const upload = ["-q", "-m", "POST", "-d", `${site.root}/large`];
    assert.equal(String((await fetchHttp3(site, `https://app.test${DIGEST}`, upload)).body), digestOf(LARGE));
    const lossy = await fetchHttp3(site, "https://site.test/medium", ["-q", "--rx-loss=0.03", "--tx-loss=0.03"]);
    assert.ok(LARGE.subarray(0, 2 << 20).equals(lossy.body));
  });

  it(
    "passes on repeated fields, hints and trailers, and never lets a cut answer look whole",
    needsHttp3Client,
    async () => {
      const whole = app.route((_, response) => {
        response.writeEarlyHints({ link: "</a.css>; rel=preload" });
        response.writeHead(200, { "Set-Cookie": ["a=1", "b=2"], Location: ["/a", "/b"], Trailer: "Sum", Name: "\xe9" });
        response.addTrailers({ Sum: "7" });
        response.end("text");
      });
      const { log, body } = await fetchHttp3(site, `https://app.test${whole}`);
      for (const line of [
        ":status: 103",
        ":status: 200",
        "set-cookie: a=1",
        "set-cookie: b=2",
        "sum: 7",
        "name: \ufffd",
      ])
        assert.ok(log.includes(`[${line}]`), line);
      assert.equal(String(body), "text");
      assert.match(log, /remote transport_parameters max_idle_timeout=120000/);
      assert.match(log, /stream 0 closed with error code 256/);
      const cut = app.route((_, response) => response.write("part", () => response.destroy()));
      assert.match((await fetchHttp3(site, `https://app.test${cut}`)).log, /stream 0 closed with error code 258/);
      assert.equal((await fetchHttp3(site, "https://site.test/large", ["-m", "HEAD"])).body.length, 0);
      assert.equal((await fetchHttp3(site, `https://site.test/${"a".repeat(20_000)}`)).status, 431);
    },
  );

  it("finishes a request at a stop", needsHttp3Client, async (t) => {
    const own = await startSite(t, runtime, () => planOf({ routes: { "app.test": app.port } }));
    let stopped;
    const slow = app.route((_, response) => {
      stopped = own.stop("SIGTERM");
      setTimeout(() => response.end("late"), 300);
    });
    assert.equal(String((await fetchHttp3(own, `https://app.test${slow}`)).body), "late");
    await stopped;
  });

  it("gives each name its certificate, and follows a new one", async (t) => {
    const [first, second] = [await newIdentity("site.test"), await newIdentity("site.test")];
    const tls = { certificates: [{ cert: "own.pem", key: "own.pem" }] };
    const own = await startSite(t, runtime, () => planOf({ tls }, { beside: { "own.pem": first.cert + first.key } }));
    const served = async (name) =>
      (await runTool(pinnedBun(), [CERTIFICATE_CLIENT, own.ports.secure, name])).stdout.trim();
    assert.equal(await served("site.test"), new X509Certificate(first.cert).fingerprint256);
    assert.equal(await served("unlisted.test"), "refused");
    fs.writeFileSync(`${own.folder}/own.pem`, second.cert + second.key);
    await own.reconfigure({ server_name: "Other" });
    await until(
      "the new one",
      async () => (await served("site.test")) === new X509Certificate(second.cert).fingerprint256,
    );
  });

  it("judges a client that moves by its new address", needsHttp3Client, async (t) => {
    const [front, ...backs] = [0, 1, 2].map(() => dgram.createSocket("udp4"));
    t.after(() => [front, ...backs].map((socket) => socket.close()));
    await Promise.all(
      [front, ...backs].map((socket, at) => once(socket.bind(0, `127.0.0.${Math.max(at, 1)}`), "listening")),
    );
    const ports = [];
    front.on("message", (bytes, { port }) => {
      if (!ports.includes(port)) ports.push(port);
      backs[ports.indexOf(port)].send(bytes, site.ports.secure, "127.0.0.1");
    });
    for (const [at, back] of backs.entries()) back.on("message", (bytes) => front.send(bytes, ports[at], "127.0.0.1"));
    const slow = `https://near.test${app.route((_, response) => setTimeout(() => response.end(), 500))}`;
    assert.equal((await fetchHttp3(site, slow)).status, 200);
    const moving = ["--change-local-addr=200ms", "--delay-stream=600ms"];
    assert.notEqual((await fetchHttp3(site, slow, moving, front.address().port)).status, 200);
    await site.logs(/127\.0\.0\.2 .*after a change of address/);
  });

  it("gives Chromium a sign-in, an upload and a stream that it can cancel", needsBrowser(), async (t) => {
    const origin = `members.test:${site.ports.secure}`;
    const page = await openBrowser(t, { trust: [site.rootPath], args: [`--origin-to-force-quic-on=${origin}`] });
    let wasCancelled = false;
    const feed = app.route((_, response) => response.on("close", () => (wasCancelled = true)).write("first"));
    await page.goto(`https://${origin}/`);
    await page.locator("[name=user]").fill("ann");
    await page.locator("[name=password]").fill("a");
    await page.keyboard.press("Enter");
    await page.getByText("remote-user").waitFor();
    const results = await page.evaluate(
      async ([digest, feed]) => {
        const reader = (await fetch(feed)).body.getReader();
        const first = new TextDecoder().decode((await reader.read()).value);
        await reader.cancel();
        const sent = await (await fetch(digest, { method: "PUT", body: "x".repeat(3 << 20) })).text();
        const refuse = async (size) => (await fetch("/small/", { method: "PUT", body: new Uint8Array(size) })).status;
        const refusals = [await refuse(150_000), await refuse(30 << 20)];
        return [performance.getEntriesByType("navigation")[0].nextHopProtocol, first, sent, ...refusals];
      },
      [DIGEST, feed],
    );
    assert.deepEqual(results, ["h3", "first", digestOf("x".repeat(3 << 20)), 413, 413]);
    await until("the app to see the cancellation", () => wasCancelled);
  });

  it("follows reloads, and leaves TCP running while another program has the port", needsHttp3Client, async (t) => {
    const [plan, rival] = [await planOf({}), dgram.createSocket("udp4").unref()];
    await once(rival.bind(plan.config.ports.secure, "127.0.0.1"), "listening");
    const own = await startSite(t, runtime, plan);
    await own.logs(/http3 is off: .*\/udp/);
    assert.equal(await altSvcOf(own, "site.test"), undefined);
    rival.close();
    await own.reconfigure({ routes: { "new.test": app.port } });
    await until("an offer", () => altSvcOf(own, "new.test"));
    assert.equal((await fetchHttp3(own, "https://new.test/x")).status, 200);
    await own.reconfigure({ http3: false });
    assert.equal(await altSvcOf(own, "new.test"), undefined);
  });
});
