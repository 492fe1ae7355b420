import assert from "node:assert/strict";
import { test } from "node:test";
import { certificateNames } from "../../../src/core/certificates/names.ts";
import { loadServer } from "../config/helpers.js";

test("with no local domains, localhost and the machine's addresses are named", async () => {
  const own = ["127.0.0.1", "0:0:0:0:0:0:0:1", "fe80::1%eth0", "::ffff:127.0.0.1"];
  assert.deepEqual(certificateNames(await loadServer(), own), ["localhost", "127.0.0.1", "::1"]);
});

test("wildcards, blocked hosts, pass-through names and those with another certificate are left out", async () => {
  const server = await loadServer({
    domain_local: ["site.test", "*.site.test", "blocked.test", "x.ads.test", "a.own.test", "acme.test"],
    block_list: { host: ["blocked.test", "*.ads.test"] },
    redirect_domain: {
      "app.test": ["", 1],
      "*.apps.test": 1,
      "raw.test": "tls://127.0.0.1:1",
      "half.test": 1,
      "half.test.secure": "tls://127.0.0.1:1",
    },
    routes: { "path.test/a": 1, "rules.test": { auth: {} } },
  });
  const tls = { certificates: [{ chain: { names: ["*.own.test"] } }], acme: { domains: ["acme.test"] } };
  assert.deepEqual(certificateNames({ ...server, tls }, ["127.0.0.1"]), ["site.test", "app.test", "path.test"]);
});
