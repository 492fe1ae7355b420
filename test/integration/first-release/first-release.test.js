// A configuration and a data folder of release 0.1.0, with every key that it had, work as they did.
import assert from "node:assert/strict";
import { createPublicKey, X509Certificate } from "node:crypto";
import { describe, it, test } from "node:test";
import { cli, head, onEachRuntime, sharedSite, until } from "../../support/index.js";
import { EFFECTS } from "./effects.js";
import { LIMIT_EFFECTS } from "./limit-effects.js";
import { APPS, CONFIG, contentsOf, firstRelease, KEYS } from "./setup.js";

const CHECKS = { ...EFFECTS, ...LIMIT_EFFECTS };
/** Its check ends the server, so it comes last. */
const STOP_KEY = "limits.stop_seconds";

function has(value, [key, ...rest]) {
  if (key === undefined) return value !== undefined;
  if (typeof value !== "object" || value === null) return false;
  return (key === "*" ? Object.values(value) : [value[key]]).some((inner) => has(inner, rest));
}

test("the first release's configuration uses every key, and each has a check", () => {
  const config = JSON.parse(CONFIG);
  const unused = KEYS.filter((key) => !has(config, ["*", ...key.split(".")]));
  assert.deepEqual(unused, []);
  assert.deepEqual([...Object.keys(CHECKS).flatMap((keys) => keys.split(" ")), STOP_KEY].sort(), KEYS.toSorted());
});

onEachRuntime("the first release", (runtime) => {
  const site = sharedSite(runtime, firstRelease);
  const stored = (pattern) => Object.entries(site.stored).find(([name]) => pattern.test(name))[1];

  // Those of time mostly wait.
  describe("keeps", { concurrency: true }, () => {
    it("its configuration valid", async () => {
      const { status, stderr } = await cli(runtime, ["check", "--data", site.data], { cwd: site.folder });
      assert.deepEqual([status, stderr], [0, ""]);
    });

    for (const [keys, check] of Object.entries(CHECKS)) it(`the effect of ${keys}`, (t) => check(site, t));

    it("its root, which signs new names", async () => {
      const ca = stored(/root\.crt/);
      assert.equal((await site.request("/", { secure: true, host: "new.test", ca })).text, "home");
    });

    it("its ACME certificate", async () => {
      const { fingerprint256 } = new X509Certificate(stored(/public_test/));
      assert.equal((await site.certificate("public.test")).fingerprint256, fingerprint256);
    });

    it("its ACME account", async () => {
      const { jwk } = await until("a sign-in", () => site.authority.accounts[0]);
      assert.deepEqual(jwk, createPublicKey(stored(/account\.key/)).export({ format: "jwk" }));
    });

    it("its local certificate, until that is due", async (t) => {
      const leaf = new X509Certificate(stored(/site_test/));
      if (!isFresh(leaf)) return t.skip("it is due; data-formats.test.js reads it with a clock of that time");
      assert.equal((await site.certificate("site.test")).fingerprint256, leaf.fingerprint256);
    });
  });

  it(`keeps the effect of ${STOP_KEY}`, async () => {
    const endless = APPS.plain.route((_, response) => response.write("begun"));
    const wire = site.wire().send(head(`GET ${endless}`, "Host: url.test"));
    await wire.sees("begun");
    const began = Date.now();
    await site.stop("SIGTERM");
    const ms = Date.now() - began;
    assert.ok(ms >= 900 && ms < 7000, `it stopped after ${ms} ms`);
  });

  it("leaves what was stored byte for byte", () => {
    const now = contentsOf(site.data);
    const isDue = (name) => /site_test/.test(name) && !isFresh(new X509Certificate(site.stored[name]));
    for (const [name, bytes] of Object.entries(site.stored)) if (!isDue(name)) assert.equal(now[name], bytes, name);
    assert.ok(!site.authority.orders.includes("public.test"));
  });
});

/** In the first half of its life, well before any renewal. */
function isFresh({ validFrom, validTo }) {
  const [from, to] = [Date.parse(validFrom), Date.parse(validTo)];
  return Date.now() >= from && Date.now() < (from + to) / 2;
}
