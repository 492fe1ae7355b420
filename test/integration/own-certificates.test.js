import assert from "node:assert/strict";
import { createPrivateKey, X509Certificate } from "node:crypto";
import fs from "node:fs";
import { before, describe, it } from "node:test";
import { clock } from "../../src/adapters/node/clock.ts";
import { files } from "../../src/adapters/node/files.ts";
import { OwnCertificates } from "../../src/core/certificates/own-certificates.ts";
import { readOwnFiles } from "../../src/core/certificates/own-files.ts";
import {
  cli,
  identityUntil,
  needsTool,
  newIdentity,
  onEachRuntime,
  runTool,
  sharedSite,
  startSite,
  tempFolder,
  until,
  writeTree,
} from "../support/index.js";

async function selfSigned(subject, ...flags) {
  const cwd = tempFolder();
  const fixed = ["req", "-x509", "-nodes", "-keyout", "key", "-out", "cert", "-subj", `/CN=${subject}`];
  const { status, stderr } = await runTool("openssl", [...fixed, ...flags], { cwd });
  assert.equal(status, 0, stderr);
  const [cert, key] = ["cert", "key"].map((name) => fs.readFileSync(`${cwd}/${name}`, "utf8"));
  return { cert, key, ca: cert };
}

const keyAs = (identity, options) => ({
  ...identity,
  key: createPrivateKey(identity.key).export({ format: "pem", ...options }),
});
const curve = (name) => ["-newkey", "ec", "-pkeyopt", `ec_paramgen_curve:${name}`];
const filesOf = (all) =>
  Object.fromEntries(
    Object.entries(all).flatMap(([name, { cert, key }]) => [
      [`${name}.crt`, cert],
      [`${name}.key`, key],
    ]),
  );
const tlsOf = (all) => ({
  certificates: Object.keys(all).map((name) => ({ cert: `${name}.crt`, key: `${name}.key` })),
});

it("a renewed pair that could not be read at first is read again", async (t) => {
  const [first, second] = [await newIdentity("site.test"), await newIdentity("site.test")];
  const folder = tempFolder(filesOf({ a: first }));
  const paths = { cert: `${folder}/a.crt`, key: `${folder}/a.key` };
  const chain = await readOwnFiles(files, paths);
  let failures = 2;
  const read = (...args) => (failures-- > 0 ? Promise.reject(new Error("EMFILE")) : files.read(...args));
  const levels = [];
  const platform = { files: { ...files, read }, clock: { ...clock, after: (_, task) => clock.after(5, task) } };
  const own = new OwnCertificates({ platform, log: { message: (level) => levels.push(level) } }, [{ paths, chain }]);
  t.after(() => own.close());
  writeTree(folder, filesOf({ a: second }));
  own.start();
  await until("the new certificate", () => own.find("site.test", Date.now()).identity.cert === second.cert);
  assert.deepEqual(levels, ["error", "info"]);
});

describe("own certificates", needsTool("openssl", "apt-get install openssl"), () => {
  const all = {};
  let weak;
  before(async () => {
    const exact = await newIdentity("exact.many.test", "127.0.0.1");
    all.expired = await identityUntil(Date.now() - 1000, "old.test", "rsa.test");
    all.rsa = keyAs(await selfSigned("x", "-newkey", "rsa:2048", "-addext", "subjectAltName=DNS:RSA.test"), {
      type: "pkcs1",
    });
    all.wild = keyAs(await selfSigned("x", ...curve("P-384"), "-addext", "subjectAltName=DNS:*.many.test"), {
      type: "sec1",
    });
    all.common = await selfSigned("common.test", ...curve("P-256"));
    all["www/exact"] = {
      ...exact,
      cert: `\ufeffBag Attributes\r\n${(exact.cert + exact.ca).replaceAll("\n", "\r\n")}`,
    };
    weak = await selfSigned("weak.test", "-newkey", "rsa:1024");
  });

  onEachRuntime("in use", (runtime) => {
    const site = sharedSite(runtime, () => ({
      beside: filesOf(all),
      config: { domain_local: ["*.test", "127.0.0.1"], tls: { ...tlsOf(all), redirect: true } },
    }));

    it("are chosen by name, RSA or EC, and the local authority covers the rest", async () => {
      const authorities = {
        ...{ "rsa.test": all.rsa.ca, "a.many.test": all.wild.ca, "common.test": all.common.ca },
        ...{ "exact.many.test": all["www/exact"].ca, "127.0.0.1": all["www/exact"].ca },
        ...{ "many.test": site.ca, "a.b.many.test": site.ca },
      };
      for (const [host, ca] of Object.entries(authorities))
        assert.equal((await site.request("/", { secure: true, host, ca })).text, "home", host);
    });

    it("an expired one is a warning, and is served where there is no other", async () => {
      await site.logs(/expired\.crt" expired on \d{4}-\d\d-\d\d/);
      assert.equal((await site.certificate("old.test")).fingerprint, new X509Certificate(all.expired.cert).fingerprint);
    });

    it("a key in the web root is never served", async () => {
      const status = async (target) => (await site.request(target, { secure: true })).status;
      assert.deepEqual([await status("/exact.crt"), await status("/exact.key")], [200, 404]);
    });

    it("tls.redirect keeps the target, and leaves the root and the health check on HTTP", async () => {
      const { status, headers } = await site.request("/a%20b?c", {
        method: "POST",
        host: `site.test:${site.ports.open}`,
      });
      assert.deepEqual([status, headers.location], [308, `https://site.test:${site.ports.secure}/a%20b?c`]);
      const root = await site.request("/_portico/ca.crt");
      assert.deepEqual([root.text, root.headers["content-type"]], [site.ca, "application/x-x509-ca-cert"]);
      assert.equal((await site.request("/_portico/health")).status, 200);
    });

    it("follow their files, and keep the last good pair meanwhile", async (t) => {
      const [first, second] = [await newIdentity("site.test"), await newIdentity("site.test")];
      const own = await startSite(t, runtime, { beside: filesOf({ a: first }), config: { tls: tlsOf({ a: first }) } });
      const serves = ({ ca }) => own.request("/", { secure: true, ca }).catch(() => false);
      writeTree(own.folder, { "a.crt": second.cert });
      await own.logs(/a\.key does not match the certificate.*stays in use/);
      assert.ok(await serves(first));
      writeTree(own.folder, { "a.key": second.key });
      await until("the new certificate", () => serves(second));
    });

    it("check names each unusable file, and its fault", async () => {
      const bad = {
        mismatched: { cert: all.rsa.cert, key: all.common.key },
        other: { cert: all.common.cert, key: all["www/exact"].key },
        locked: keyAs(all.common, { type: "pkcs8", cipher: "aes-128-cbc", passphrase: "x" }),
        swapped: { cert: all.rsa.key, key: all.rsa.cert },
        cut: { cert: all.rsa.cert.slice(0, 300), key: all.rsa.key },
        weak,
      };
      const site = { server_name: "x", ports: { open: 1, secure: 2 }, tls: tlsOf({ ...bad, absent: {} }) };
      const cwd = tempFolder({ ...filesOf(bad), "config.json": JSON.stringify({ site }) });
      const { status, stderr } = await cli(runtime, ["check"], { cwd });
      assert.deepEqual(
        [status, ...stderr.match(/\w+\.(?:crt|key)" [^.]*/g)],
        [
          2,
          'mismatched.key" does not match the certificate',
          'other.key" does not match the certificate',
          'locked.key" is encrypted',
          'swapped.crt" holds no PEM certificate',
          'cut.crt" holds a damaged certificate',
          'weak.crt" has a kind of key that clients refuse',
          'absent.crt" does not exist',
        ],
      );
    });
  });
});
