import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import paths from "node:path";
import { test } from "node:test";
import tls from "node:tls";
import { TRANSIENT_LIMITS, TransientLeaves } from "../../../src/core/certificates/transient-leaves.ts";
import { codedError } from "../../../src/core/errors.ts";
import { DAY, damaged, site, withoutOpenssl } from "./setup.js";

const LONG = `${"a".repeat(63)}.`.repeat(3);
const DOMAINS = ["localhost", "con.test", "a_b.test", "a.b.test", `${LONG}one.test`, `${LONG}two.test`];
const ADDRESSES = ["127.0.0.1", "::1", "2001:db8::", "2001:db8::1:0:0:1"];

function assertValid({ cert }, now) {
  const { validFrom, validTo } = new X509Certificate(cert);
  assert.ok(Date.parse(validFrom) <= now && now < Date.parse(validTo), `${validFrom} to ${validTo}`);
}

test("every kind of name passes OpenSSL's strict mode and Apple's rules", { skip: withoutOpenssl() }, async (t) => {
  const certificates = await site(t).open();
  const prepared = await certificates.prepare([...DOMAINS, ...ADDRESSES]);
  assert.equal(prepared.length, 10);
  for (const { name, path, notAfter } of prepared) {
    const check = ADDRESSES.includes(name) ? "-verify_ip" : "-verify_hostname";
    const strict = ["-x509_strict", "-check_ss_sig", "-purpose", "sslserver", "-CAfile", certificates.rootPath];
    execFileSync("openssl", ["verify", ...strict, check, name, path]);
    const leaf = new X509Certificate(fs.readFileSync(path));
    assert.deepEqual(leaf.keyUsage, ["1.3.6.1.5.5.7.3.1"]);
    assert.equal(Date.parse(leaf.validTo), notAfter.getTime());
    assert.ok(notAfter - Date.parse(leaf.validFrom) < 398 * DAY);
    assert.match(paths.basename(path), /^[\w-]{1,65}\.pem$/);
    if (process.platform !== "win32") assert.equal(fs.statSync(path).mode & 0o777, 0o600);
  }
});

test("callers share one identity, which then comes synchronously and survives a restart", async (t) => {
  const { open } = site(t);
  const [certificates, restarted] = [await open(), await open()];
  for (const name of [...DOMAINS, ...ADDRESSES]) {
    const [one, two] = await Promise.all([certificates.identityFor(name), certificates.identityFor(name)]);
    assert.equal(one, two);
    assert.equal(certificates.identityFor(name), one);
    assert.deepEqual(await restarted.identityFor(name), one);
  }
});

test("an ageing certificate stays in use while its successor is issued", async (t) => {
  const { open, time } = site(t);
  const [certificates, second] = [await open(), await open()];
  const old = await certificates.identityFor("a.test");
  time.now += 300 * DAY;
  assert.equal(certificates.identityFor("a.test"), old);
  await certificates.close();
  const renewed = certificates.identityFor("a.test");
  assertValid(renewed, time.now + 300 * DAY);
  assert.deepEqual(await second.identityFor("a.test"), renewed);
});

test("a clock jump either way gives a valid certificate at the next use", async (t) => {
  const { open, time } = site(t);
  const certificates = await open();
  for (const now of [Date.now(), 0, Date.UTC(2060, 0), Date.now()]) {
    time.now = now;
    assertValid(await certificates.identityFor("a.test"), now);
    assertValid(await certificates.identityFor("b.test", { transient: true }), now);
  }
});

test("a damaged, foreign or misplaced leaf is reissued", async (t) => {
  const { open } = site(t);
  const [{ path }, other] = await (await open()).prepare(["a.test", "b.test"]);
  const [foreign] = await (await site(t).open()).prepare(["a.test"]);
  const [good, misplaced, alien] = [path, other.path, foreign.path].map((file) => fs.readFileSync(file, "utf8"));
  const keyAt = (text) => text.indexOf("-----BEGIN PRIVATE");
  const wrongKey = good.slice(0, keyAt(good)) + misplaced.slice(keyAt(misplaced));
  const badKeys = [...damaged(good, "PRIVATE KEY")].filter((_, index) => index % 16 === 9);
  for (const text of ["", good.slice(0, -60), misplaced, alien, wrongKey, ...badKeys]) {
    fs.writeFileSync(path, text);
    const certificates = await open();
    const identity = await certificates.identityFor("a.test");
    const leaf = new X509Certificate(identity.cert);
    assert.ok(leaf.checkHost("a.test") && leaf.verify(new X509Certificate(certificates.rootPem).publicKey));
    tls.createSecureContext(identity);
    assert.equal(fs.readFileSync(path, "utf8"), identity.cert + identity.key);
  }
});

test("a full folder with a root serves from memory with one warning; without a root it is an error", async (t) => {
  const { open, messages, path } = site(t);
  const refuse = () => Promise.reject(codedError("ENOSPC", "no space left on device"));
  const full = { create: refuse, replace: refuse };
  await assert.rejects(open(full), { code: "DATA", message: /no space left.*Free some space/ });
  await open();
  fs.rmSync(path("format"));
  const certificates = await open(full);
  const prepared = await certificates.prepare(["a.test", "b.test"]);
  assert.deepEqual([prepared[0].path, prepared[1].path], [undefined, undefined]);
  assertValid(certificates.identityFor("b.test"), Date.now());
  assert.equal(messages.length, 1);
  assert.match(messages[0], /^warn: .*memory only/);
});

test("names under a wildcard stay off the disk, and only new ones meet the rate limit", async (t) => {
  const { open, time, path } = site(t);
  const certificates = await open();
  const ask = (label) => certificates.identityFor(`${label}.apps.test`, { transient: true });
  const burst = await Promise.all(Array.from({ length: TRANSIENT_LIMITS.burst }, (_, index) => ask(index)));
  await assert.rejects(ask("more"), { code: "CERTIFICATE", message: /too many new names/ });
  assert.equal(ask(0), burst[0]);
  assert.equal(fs.existsSync(path("certificates")), false);
  assertValid(await certificates.identityFor("listed.test"), time.now);
  time.elapsed += 1000;
  assertValid(await ask("more"), time.now);
});

test("the wildcard cache drops the least recently used name", () => {
  const leaves = new TransientLeaves({ elapsed: () => 0 });
  for (let index = 0; index < TRANSIENT_LIMITS.kept; index++) leaves.set(`n${index}`, index);
  leaves.get("n0");
  leaves.set("new", -1);
  assert.deepEqual([leaves.get("n0"), leaves.get("n1"), leaves.get("n2")], [0, undefined, 2]);
});

test("what is not one concrete host gets no certificate", async (t) => {
  const certificates = await site(t).open();
  for (const name of ["", "*.a.test", "../a", "a,O=b", "a..test", "::1/64", `${LONG}${LONG}test`]) {
    await assert.rejects(certificates.identityFor(name), { code: "CERTIFICATE", message: /neither a domain/ });
  }
});

test("closing ends a long preparation", async (t) => {
  const certificates = await site(t).open();
  const preparing = certificates.prepare(Array.from({ length: 500 }, (_, index) => `n${index}.test`));
  await certificates.close();
  assert.equal((await preparing).length, 2);
});
