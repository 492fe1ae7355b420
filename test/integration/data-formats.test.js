// What users stored with a release opens, whole, in every later one.
import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import { it, test } from "node:test";
import { clock } from "../../src/adapters/node/clock.ts";
import { files } from "../../src/adapters/node/files.ts";
import { AcmeStore } from "../../src/core/certificates/acme/store.ts";
import { Certificates } from "../../src/core/certificates/certificates.ts";
import { fileNameFor } from "../../src/core/certificates/encoding.ts";
import { DATA_FORMAT } from "../../src/core/storage/data-folder.ts";
import { freePort, onEachRuntime, startSite, tempFolder } from "../support/index.js";

/** It names the account's folder. Nothing is sent there. */
const DIRECTORY = "https://127.0.0.1:17196/dir";

for (let format = 1; format <= DATA_FORMAT; format++) {
  const fixture = new URL(`../fixtures/data/format-${format}/`, import.meta.url);
  const stored = (pattern) =>
    fs.readFileSync(
      new URL(
        fs.readdirSync(fixture, { recursive: true }).find((name) => pattern.test(name)),
        fixture,
      ),
      "utf8",
    );
  const copy = (data = tempFolder()) => fs.cpSync(fixture, data, { recursive: true }) ?? data;

  test(`format ${format} gives back its local certificate and its ACME account`, async () => {
    const leaf = stored(/site_test/);
    const now = () => Date.parse(new X509Certificate(leaf).validFrom) + 1000;
    const log = { message: assert.fail };
    const certificates = await Certificates.open({ files, clock: { ...clock, now }, log, folder: copy() });
    const { cert, key } = await certificates.identityFor("site.test");
    assert.deepEqual([cert + key, certificates.constraints], [leaf, ["test"]]);
    assert.equal(await (await AcmeStore.open(certificates.data, DIRECTORY)).accountKey(assert.fail), stored(/account/));
  });

  onEachRuntime(`format ${format}`, (runtime) => {
    it("serves its ACME certificate, and signs new names with its root", async (t) => {
      const site = await startSite(t, runtime, async ({ data }) => {
        // The server will ask when to renew, so the account moves to a port that is this test's own.
        const authority = `127.0.0.1:${await freePort()}/dir`;
        const [folder] = fs.readdirSync(`${copy(data)}/acme`).filter((name) => name.startsWith("127"));
        fs.renameSync(`${data}/acme/${folder}`, `${data}/acme/${await fileNameFor(authority)}`);
        return {
          config: {
            domain_local: ["new.test", "public.test"],
            tls: { acme: { domains: ["public.test"], directory: `https://${authority}` } },
          },
        };
      });
      assert.equal(
        (await site.certificate("public.test")).fingerprint,
        new X509Certificate(stored(/public_test/)).fingerprint,
      );
      assert.equal((await site.request("/", { secure: true, host: "new.test", ca: stored(/root\.crt/) })).text, "home");
      await site.logs("No renewal information");
      assert.match(site.program.stderr, /^.*No renewal information.*ECONNREFUSED.*\n$/);
    });
  });
}
