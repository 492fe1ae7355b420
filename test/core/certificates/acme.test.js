import assert from "node:assert/strict";
import { test } from "node:test";
import "@abraham/reflection";
import * as x509 from "@peculiar/x509";
import { files } from "../../../src/adapters/node/files.ts";
import * as schedules from "../../../src/core/certificates/acme/schedule.ts";
import { renewalTime } from "../../../src/core/certificates/validity.ts";
import { loadConfigFile } from "../../../src/core/config/load.ts";
import { newIdentity, tempFolder } from "../../support/index.js";

const { afterSilence, afterSuggestion, askTime, certificateId, dueTime, hurriedAfter, isNewer } = schedules;
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const lasting = (days, notBefore = 0) => ({ notBefore, notAfter: notBefore + days * DAY });
const FRESH = { id: "a.b", obtainedAt: 0, hurried: 0, askedAt: 0, askAt: 0, outages: 0 };
const told = (start, end, waitMs, schedule = FRESH) => afterSuggestion(schedule, { start, end, waitMs }, 1);

test("a certificate that lasts under ten days is renewed at half-life, and others in their last third", () => {
  assert.deepEqual(
    [6, 9, 12, 90].map((days) => renewalTime(lasting(days)) / DAY),
    [3, 4.5, 8, 60],
  );
});

test("a certificate's identifier is that of the example in RFC 9773 section 4.1", async () => {
  const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    ...{ name: "CN=a.test", serialNumber: "0087654321", signingAlgorithm: algorithm },
    keys: await crypto.subtle.generateKey(algorithm, true, ["sign", "verify"]),
    extensions: [new x509.AuthorityKeyIdentifierExtension("69885b6b87464041e1b37b847ba0ae2cde01c8d4")],
  });
  assert.equal(certificateId(certificate.toString("pem")), "aYhba4dGQEHhs3uEe6CuLN4ByNQ.AIdlQyE");
  assert.equal(certificateId((await newIdentity("a.test")).cert), undefined);
});

test("a time is picked once in each window, and never too near the end", () => {
  const picks = Array.from({ length: 50 }, () => dueTime(lasting(90), told(70 * DAY, 72 * DAY)));
  assert.ok(picks.every((time) => time >= 70 * DAY && time < 72 * DAY) && new Set(picks).size > 40);
  const first = told(DAY, 9 * DAY);
  assert.equal(told(DAY, 9 * DAY, HOUR, first).window.picked, first.window.picked);
  assert.equal(afterSilence(first, false, 2).window, first.window);
  assert.deepEqual(
    [3_600_000, 9 * DAY].map((asked) => afterSilence(first, true, 0, asked).askAt),
    [3_600_000, DAY],
  );
  assert.equal(dueTime(lasting(90), told(100 * DAY, 101 * DAY)), 81 * DAY);
});

test("Retry-After is kept between a minute and a day, and errors lead to six hours", () => {
  assert.deepEqual(
    [0, HOUR, 30 * DAY, undefined].map((wait) => told(1, 2, wait).askAt - 1),
    [MINUTE, HOUR, DAY, 6 * HOUR],
  );
  let schedule = FRESH;
  const pauses = [true, true, true, true, true, false].map((isTemporary) => {
    schedule = afterSilence(schedule, isTemporary, 0);
    return schedule.askAt / MINUTE;
  });
  assert.deepEqual(pauses, [1, 2, 4, 360, 1, 360]);
  assert.equal(askTime(lasting(6), schedule, 6 * DAY), Number.POSITIVE_INFINITY);
});

test("a schedule from before the clock went back is replaced", () => {
  const [ahead, present] = [afterSilence(FRESH, false, 50 * DAY), afterSilence(FRESH, false, DAY)];
  assert.equal(askTime(lasting(90), ahead, DAY), DAY);
  assert.deepEqual([isNewer(present, ahead, DAY), isNewer(ahead, present, DAY)], [true, false]);
});

test("an authority that always says now gets five orders in a week, and a calm spell ends the caution", () => {
  const orders = [];
  for (let [now, hurried] = [0, 0]; now < 7 * DAY; ) {
    orders.push(now / HOUR);
    const [validity, schedule] = [lasting(90, now - HOUR), told(-2, -1, 0, { ...FRESH, obtainedAt: now, hurried })];
    now = Math.max(now, dueTime(validity, schedule));
    hurried = hurriedAfter(validity, schedule, now);
  }
  assert.deepEqual(orders, [0, 0, 1, 9, 73]);
  assert.equal(hurriedAfter(lasting(90), { ...FRESH, hurried: 4 }, 59 * DAY), 0);
});

async function acmeOf(acme, ports) {
  const site = { ports, domain_local: ["a.test"], tls: { acme: { domains: ["a.test"], ...acme } } };
  const folder = tempFolder({ "config.json": JSON.stringify({ site }) });
  return (await loadConfigFile(files, `${folder}/config.json`)).settings.servers[0].tls.acme;
}

test("TLS-ALPN-01 comes first only where port 443 is ours and port 80 is not", async () => {
  const order = async (open, secure, acme) => (await acmeOf(acme, { open, secure })).challenges.join();
  assert.equal(await order(8080, 443), "tls-alpn-01,http-01");
  assert.equal(await order(80, 443), "http-01,tls-alpn-01");
  assert.equal(await order(8080, 8443), "http-01,tls-alpn-01");
  assert.equal(await order(8080, 443, { dns_command: "true" }), "dns-01");
});

test("a binding's key must be base64, and a wrong one is not shown", async () => {
  assert.deepEqual((await acmeOf({ eab: { kid: "k", key: "ab+/cd==" } })).eab, { kid: "k", key: "ab-_cd" });
  await assert.rejects(
    acmeOf({ eab: { kid: "k", key: "hunter2!" } }),
    ({ message }) => /base64url/.test(message) && !/hunter2/.test(message),
  );
  await assert.rejects(acmeOf({ eab: { kid: "k" } }), /key/);
  await assert.rejects(acmeOf({ eab: { kid: " ", key: "abcd" } }), /empty/);
});
