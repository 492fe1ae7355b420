// A configuration and a data folder of release 0.1.0, with every key that it had, work as they did.
import assert from "node:assert/strict";
import { createPublicKey, X509Certificate } from "node:crypto";
import fs from "node:fs";
import { describe, it, test } from "node:test";
import { cli, head, onEachRuntime, sharedSite, startSite, until } from "../../support/index.js";
import { clockAt, needsFaketime } from "../../support/past.js";
import { EFFECTS } from "./effects.js";
import { LIMIT_EFFECTS } from "./limit-effects.js";
import { APPS, CONFIG, contentsOf, DATA, firstRelease, KEYS, MADE } from "./setup.js";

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
    // The local certificate is renewed once it is due, so the next test looks after it.
    const lasting = Object.entries(site.stored).filter(([name]) => !/site_test/.test(name));
    for (const [name, bytes] of lasting) assert.equal(now[name], bytes, name);
    assert.ok(!site.authority.orders.includes("public.test"));
  });

  it("keeps its local certificate, on the day that it was made", needsFaketime, async (t) => {
    const [name, bytes] = Object.entries(contentsOf(DATA)).find(([name]) => /site_test/.test(name));
    const then = await startSite(t, runtime, ({ data }) => {
      fs.cpSync(DATA, data, { recursive: true });
      return { env: clockAt(MADE) };
    });
    assert.equal((await then.certificate("site.test")).fingerprint256, new X509Certificate(bytes).fingerprint256);
    await then.stop("SIGTERM");
    assert.equal(contentsOf(then.data)[name], bytes);
  });
});
