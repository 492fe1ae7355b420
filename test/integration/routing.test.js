import assert from "node:assert/strict";
import { it } from "node:test";
import { head, needsIPv6, onEachRuntime, sharedSite, startSite, webApp } from "../support/index.js";

const [app, wild, deep] = [await webApp(), await webApp(), await webApp()];
const RULES = { "/": "/start", "/old/*": "/new/", "/old/deep/*": "/deeper/", "/old/exact": "/exactly" };

onEachRuntime("routing", (runtime) => {
  const site = sharedSite(runtime, {
    config: {
      domain_local: ["site.test", "Mixed.TEST", "bad.test", "linux.test", "bücher.test", "0:0:0:0:0:0:0:1"],
      block_list: { host: ["BAD.test", "bad.wild.test"], ip: ["127.0.0.9", "127.8.0.0/16"], referrer: ["spam.test"] },
      redirect_domain: {
        "app.test": ["", app.port],
        "app.test.secure": ["", app.port],
        "hole.test": [null, app.port],
        "*.wild.test": ["", wild.port],
        "*.deep.wild.test": ["", deep.port],
        "exact.wild.test": ["", app.port],
      },
      redirect_internal: { "linux.test": { "/": "/linux/" }, "app.test": RULES, "hole.test": { "/*": "/admin/" } },
    },
    files: { "index.html": "home", "linux/index.html": "penguin", "a.txt": "A" },
  });

  async function assertDropped(fields, options, on = site) {
    const wire = on.wire(options).send(head("GET /", ...fields));
    assert.equal((await wire.closes()).text, "");
  }

  for (const host of [
    "SITE.test",
    "site.test.",
    "site.test:99",
    "mixed.test",
    "xn--bcher-kva.test",
    "[::1]:80",
    "[0::0:1]",
  ]) {
    it(`compares hosts in normal form: ${host}`, async () => {
      assert.equal((await site.request("/", { host })).text, "home");
    });
  }

  for (const host of [
    "other.test",
    "sub.site.test",
    "localhost",
    "wild.test",
    "notwild.test",
    "app.test.secure",
    "constructor",
  ]) {
    it(`an unlisted host gets no byte: ${host}`, () => assertDropped([`Host: ${host}`]));
  }

  for (const host of ["bad.test", "Bad.Test.:80", "bad.wild.test"]) {
    it(`a blocked host gets no byte: ${host}`, () => assertDropped([`Host: ${host}`]));
  }

  it("a blocked referrer gets no byte, on local and proxied domains", async () => {
    await assertDropped(["Host: site.test", "Referer: https://SPAM.test:8443/page"]);
    await assertDropped(["Host: app.test", "referer: http://spam.test"]);
  });

  it("a referrer that only resembles a blocked one is served", async () => {
    for (const referer of ["http://notspam.test/", "http://ok.test/?from=spam.test", "not a URL"]) {
      assert.equal((await site.request("/", { headers: { referer } })).status, 200, referer);
    }
  });

  it("a blocked address is closed before it sends anything, on both ports", async () => {
    for (const localAddress of ["127.0.0.9", "127.8.255.1"]) {
      for (const port of Object.values(site.ports)) {
        assert.equal((await site.wire({ localAddress, port }).closes()).text, "");
      }
    }
    assert.equal((await site.request("/", { localAddress: "127.9.0.1" })).text, "home");
  });

  it("routes each request of a connection on its own", async () => {
    const requests = ["app.test", "site.test", "bad.test", "site.test"].map((host) => head("GET /", `Host: ${host}`));
    const wire = await site.wire().send(requests.join("")).closes();
    assert.deepEqual(wire.statuses, [200, 200]);
    assert.match(wire.text, /"url":"\/start".*home$/s);
  });

  it("an absolute target outranks Host (RFC 9112 3.2.2)", async () => {
    assert.equal((await site.request("http://site.test/a.txt", { host: "app.test" })).text, "A");
    const { url, headers } = (await site.request("http://app.test/x?y")).json;
    assert.deepEqual([url, headers.host], ["/x?y", "app.test"]);
    assert.equal((await site.wire().send(head("GET http://bad.test/", "Host: site.test")).closes()).text, "");
  });

  it("prefers an exact name, then the longest wildcard", async () => {
    for (const [host, { port }] of [
      ["a.wild.test", wild],
      ["exact.wild.test", app],
      ["a.deep.wild.test", deep],
    ]) {
      assert.equal((await site.request("/", { host })).json.port, port, host);
    }
  });

  it("rewrites on a local domain out of the client's sight, and on that domain only", async () => {
    assert.equal((await site.request("/?q=1", { host: "linux.test" })).text, "penguin");
    assert.equal((await site.request("/a.txt", { host: "linux.test" })).text, "A");
    assert.equal((await site.request("/")).text, "home");
  });

  for (const [host, asked, sent] of [
    ["app.test", "/?a=%2F&b", "/start?a=%2F&b"],
    ["app.test", "/old/exact", "/exactly"],
    ["app.test", "/old/exact/more", "/new/exact/more"],
    ["app.test", "/old/deep/a%20b?q", "/deeper/a%20b?q"],
    ["app.test", "/older", "/older"],
    ["hole.test", "/", "/admin/"],
    ["hole.test", "/admin/login?next=/", "/admin/login?next=/"],
    ["hole.test", "/administrator", "/admin/administrator"],
  ]) {
    it(`${host}${asked} reaches the app as ${sent}`, async () => {
      assert.equal((await site.request(asked, { host })).json.url, sent);
    });
  }

  it("with no domain_local, localhost and the machine's addresses are local", async (t) => {
    const plain = await startSite(t, runtime, { config: { domain_local: undefined } });
    for (const host of ["localhost", "127.0.0.1"]) assert.equal((await plain.request("/", { host })).text, "home");
    await assertDropped(["Host: site.test"], {}, plain);
  });

  it("blocks an IPv6 address however it is written", needsIPv6, async (t) => {
    const config = { bind: ["127.0.0.1", "::1"], block_list: { ip: ["0:0::0001", "::ffff:127.0.0.7"] } };
    const both = await startSite(t, runtime, { config });
    const wire = await both.wire({ address: "::1" }).closes();
    assert.notEqual(wire.error?.code, "ECONNREFUSED");
    await assertDropped(["Host: site.test"], { localAddress: "127.0.0.7" }, both);
    assert.equal((await both.request("/")).text, "home");
  });
});
