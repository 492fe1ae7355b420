import assert from "node:assert/strict";
import { test } from "node:test";
import { certificateNames } from "../../../src/core/certificates/names.ts";

const app = (kind) => ({ to: [{ kind, host: "", port: 1 }] });

test("with no local domains, localhost and the machine's addresses are named", () => {
  const server = { localDomains: undefined, block: { hosts: [] }, proxies: new Map(), tls: { certificates: [] } };
  const own = ["127.0.0.1", "0:0:0:0:0:0:0:1", "fe80::1%eth0", "::ffff:127.0.0.1"];
  assert.deepEqual(certificateNames(server, own), ["localhost", "127.0.0.1", "::1"]);
});

test("wildcards, blocked hosts, pass-through names and those with another certificate are left out", () => {
  const server = {
    localDomains: ["site.test", "*.site.test", "blocked.test", "x.ads.test", "a.own.test", "acme.test"],
    tls: { certificates: [{ chain: { names: ["*.own.test"] } }], acme: { domains: ["acme.test"] } },
    block: { hosts: ["blocked.test", "*.ads.test"] },
    proxies: new Map([
      ["app.test", { open: app("pair") }],
      ["*.apps.test", { open: app("http") }],
      ["raw.test", { open: app("tls") }],
      ["half.test", { open: app("http"), secure: app("tls") }],
    ]),
  };
  assert.deepEqual(certificateNames(server, ["127.0.0.1"]), ["site.test", "app.test"]);
});
