// Authorities that want more than a name: a binding, a profile, or a proxy on the way.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { before, describe, it } from "node:test";
import { acmeSite, NEW_ACCOUNTS, PATIENCE_MS } from "../support/acme-site.js";
import { forwardProxy } from "../support/forward-proxy.js";
import { cli, onEachRuntime, until } from "../support/index.js";
import { needsPebble, startPebble } from "../support/pebble.js";

const KEY = randomBytes(32).toString("base64url");
const eab = { kid: "customer-7", key: KEY };

describe("ACME accounts", { ...needsPebble(), concurrency: 2 }, () => {
  let pebble;
  before(async () => {
    pebble = await startPebble(86_400, { [eab.kid]: KEY });
  });

  /** Debian's pebble has no profiles, and ignores the name of one. */
  async function frontWithProfiles() {
    const front = Object.assign(await pebble.front(), { payloads: [] });
    const profiles = { classic: "As ever", shortlived: "Six days" };
    front.amend = (directory) => ({ ...directory, meta: { ...directory.meta, profiles } });
    front.interfere = ({ payload }) => void front.payloads.push(payload ?? {});
    return front;
  }

  onEachRuntime("against pebble", (runtime) => {
    const probe = (site) => cli(runtime, ["check", "--probe"], { cwd: site.folder, env: site.plan.env });

    it("binds its account once, and orders a profile, through HTTPS_PROXY, showing no secret", async (t) => {
      const [front, proxy] = [await frontWithProfiles(), await forwardProxy("ann:p@ss/word")];
      const directory = front.directory.replace("127.0.0.1", "ca.test");
      const site = await acmeSite(t, runtime, pebble, {
        front,
        env: { HTTPS_PROXY: `http://ann:p%40ss%2Fword@${proxy.address}` },
        beside: { "www/eab.txt": `${KEY}\n` },
        acme: (name) => ({
          ...{ directory, domains: [name, `b.${name}`], dns_command: pebble.dnsCommand },
          ...{ profile: "shortlived", eab: { kid: eab.kid, key: { file: "www/eab.txt" } } },
        }),
      });
      await site.certified(`b.${site.name}`);
      const sent = (key) => front.payloads.filter((payload) => key in payload);
      assert.deepEqual(new Set(sent("identifiers").map(({ profile }) => profile)), new Set(["shortlived"]));
      const lastBinding = front.payloads.indexOf(sent("externalAccountBinding").at(-1));
      assert.ok(lastBinding < front.payloads.indexOf(sent("identifiers")[0]));
      assert.equal(front.count(NEW_ACCOUNTS), 1);

      const get = (target) => site.request(target, { secure: true, host: site.name, ca: pebble.root });
      assert.equal((await get("/eab.txt")).status, 404);
      const checked = await probe(site);
      assert.equal(checked.status, 0, checked.output);
      assert.match(checked.output, /profile shortlived, as customer-7.*tls\.acme: https:\/\/ca\.test\S+ answers/s);
      assert.deepEqual(new Set(proxy.targets), new Set([new URL(directory).host]));
      const shown = checked.output + site.program.output + (await get("/_portico/")).text;
      assert.ok(!shown.includes(KEY) && !shown.includes("ss%2Fword"));
    });

    if (runtime !== "binary") return;

    const mistakes = [
      ["no binding", {}, /only with an external account binding.*tls\.acme\.eab/],
      ["an unknown profile", { eab, profile: "brief" }, /no profile "brief".* one of "classic", "shortlived"/],
    ];
    for (const [title, acme, message] of mistakes) {
      it(`says what to do about ${title}, in the log and in a probe`, async (t) => {
        const site = await acmeSite(t, runtime, pebble, { front: await frontWithProfiles(), acme: () => acme });
        assert.match(await site.failed(), message);
        const checked = await probe(site);
        assert.deepEqual([checked.status, message.test(checked.output)], [1, true], checked.output);
      });
    }

    it("reports a wrong key, and tries the right one as soon as a reload brings it", async (t) => {
      const site = await acmeSite(t, runtime, pebble, {
        beside: { "eab.txt": randomBytes(32).toString("base64") },
        acme: () => ({ eab: { kid: eab.kid, key: { file: "eab.txt" } } }),
      });
      assert.match(await site.failed(), /answered 40\d/);
      fs.writeFileSync(`${site.folder}/eab.txt`, Buffer.from(KEY, "base64url").toString("base64"));
      site.program.child.kill("SIGHUP");
      await until("an account", () => site.front.count(NEW_ACCOUNTS), PATIENCE_MS);
      await site.certified();
    });
  });
});
