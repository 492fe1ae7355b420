// A sign-in service's rules are by host and path, so it must be asked about all that a request reaches.
import assert from "node:assert/strict";
import fs from "node:fs";
import http from "node:http";
import { it } from "node:test";
import { listen, onEachRuntime, sharedSite, webApp } from "../support/index.js";
import { assertStatuses } from "../support/statuses.js";
import { davClient } from "../support/webdav.js";

const app = await webApp();
const service = await listen(
  http.createServer(({ headers }, response) => {
    const [host, uri, user] = [headers["x-forwarded-host"], headers["x-forwarded-uri"], headers.cookie];
    if (uri.startsWith("/flaky/a")) return response.writeHead(500).end();
    const isClosed = host.startsWith("admin.test") || /\/secret|\/%C3%BC|\/page\.html/.test(uri);
    response.writeHead(isClosed && user !== "ann" ? 403 : 200, user ? { "Remote-User": user } : {}).end();
  }),
);
const many = Object.fromEntries(Array.from({ length: 2100 }, (_, at) => [`many/${at}`, ""]));

onEachRuntime("forward auth", (runtime) => {
  const auth = { forward: `http://127.0.0.1:${service.port}` };
  const site = sharedSite(runtime, {
    files: {
      "\u00fc": "kept",
      "page.html": "",
      "open.txt": "",
      "box/open.txt": "",
      "box/secret/plan.txt": "plan",
      "secret/": "",
      "flaky/a": "",
      ...many,
    },
    config: {
      trusted_proxies: ["127.0.0.5"],
      routes: {
        "site.test": { root: "www", files: { write: true }, auth },
        "clean.test": { root: "www", auth },
        "admin.test": { to: app.port, auth },
        "public.test": { to: app.port, auth },
      },
      redirect_internal: { "site.test": { "/plan": "/box/secret/plan.txt" } },
    },
  });
  const [anyone, ann] = [davClient(site), davClient(site, { headers: { Cookie: "ann" } })];

  it("is asked about the host that was routed, whatever a trusted proxy passes on", async () => {
    const headers = { "X-Forwarded-For": "192.0.2.1", "X-Forwarded-Host": "public.test" };
    const statusAt = async (host) => (await site.request("/", { host, headers, localAddress: "127.0.0.5" })).status;
    await assertStatuses({ "admin.test": 403, "ADMIN.test.": 403, "public.test": 200 }, statusAt);
  });

  it("signs nobody in whom it does not name", async () => {
    const from = { localAddress: "127.0.0.5" };
    const statusFor = async (more) =>
      (await site.request("/_portico/", { ...from, headers: { "X-Forwarded-For": "192.0.2.1", ...more } })).status;
    assert.deepEqual([await statusFor({}), await statusFor({ Cookie: "ann" })], [403, 200]);
  });

  it("is asked about the path that a rewrite or an escape leads to", async () => {
    for (const target of ["/plan", "/box/%73ecret/plan.txt"])
      assert.deepEqual(
        [(await anyone.send("GET", target)).status, (await ann.send("GET", target)).text],
        [403, "plan"],
      );
  });

  it("is asked about a file that is reached by its other Unicode form, or a clean URL", async () => {
    assert.equal((await anyone.send("GET", "/u%CC%88")).status, 403);
    await anyone.refuses(() => anyone.put("/u%CC%88", "new"), 403, /./);
    assert.equal((await ann.send("GET", "/u%CC%88")).text, "kept");
    assert.equal((await site.request("/page", { host: "clean.test" })).status, 403);
  });

  it("decides what a search and a ZIP take in", async () => {
    for (const target of ["/box/?glob=**&format=json", "/box/?format=zip"]) {
      const [narrow, whole] = [await anyone.send("GET", target), await ann.send("GET", target)];
      assert.match(narrow.text, /open\.txt/);
      assert.doesNotMatch(narrow.text, /plan/);
      assert.match(whole.text, /plan\.txt/);
    }
  });

  it("decides on a destination, and on all that a folder holds", async () => {
    await anyone.refuses(() => anyone.copy("/open.txt", "/secret/copy.txt"), 403, /./);
    await anyone.refuses(() => anyone.move("/open.txt", "/secret/moved.txt"), 403, /./);
    await anyone.refuses(() => anyone.move("/box/", "/taken/"), 403, /./);
    await anyone.refuses(() => anyone.remove("/box/"), 403, /./);
    await anyone.copy("/box/", "/copied/");
    assert.equal(fs.existsSync(`${site.root}/copied/secret`), false);
    assert.equal((await ann.copy("/open.txt", "/secret/copy.txt")).status, 201);
  });

  it("makes no ZIP that only looks whole, when it fails or would be asked too much", async () => {
    assert.equal((await anyone.send("GET", "/flaky/?format=zip")).status, 500);
    assert.equal((await anyone.send("GET", "/many/?format=zip")).status, 403);
  });
});
