// Renewal information (RFC 9773). Debian's pebble has none, so the front gives it.
import assert from "node:assert/strict";
import fs from "node:fs";
import { before, describe, it } from "node:test";
import { acmeSite, ORDERS, PATIENCE_MS, stored } from "../support/acme-site.js";
import { onEachRuntime, sleep, until } from "../support/index.js";
import { needsPebble, startPebble } from "../support/pebble.js";

const [HOUR, DAY] = [3_600_000, 86_400_000];

/** `answer(response, count)` answers the count-th request for renewal information. */
async function informedFront(pebble, answer, onOrder = () => false) {
  const front = Object.assign(await pebble.front(), { asked: [], replaces: [] });
  front.amend = (directory, origin) => ({ ...directory, renewalInfo: `${origin}/renewal-info` });
  front.interfere = ({ method, url, payload }, response) => {
    if (method === "GET" && url.startsWith("/renewal-info/")) return answer(response, front.asked.push(url.slice(14)));
    if (url !== "/order-plz") return false;
    // An order whose nonce is refused comes again.
    if (front.replaces.length === 0 || front.replaces.at(-1) !== payload.replaces)
      front.replaces.push(payload.replaces);
    return onOrder(payload, response);
  };
  return front;
}

function suggest(response, from, to, more) {
  const [start, end] = [from, to].map((offset) => new Date(Date.now() + offset).toISOString());
  return response
    .writeHead(200, { "Retry-After": "21600" })
    .end(JSON.stringify({ suggestedWindow: { start, end }, ...more }));
}

const serialIn = (id) => BigInt(`0x${Buffer.from(id.split(".")[1], "base64url").toString("hex")}`);
const servedSerial = async (site) => BigInt(`0x${(await site.certificate(site.name)).serialNumber}`);
const scheduleFile = (site) => stored(site).find((file) => file.endsWith(".renewal"));
const whenAsked = (site, count) =>
  until(
    () => `question ${count}:\n${site.program.stderr}`,
    () => site.front.asked.length >= count,
    PATIENCE_MS,
  );
const noted = (site) =>
  until("the answer to be noted", () => {
    const schedule = JSON.parse(fs.readFileSync(scheduleFile(site)));
    return schedule.askedAt > 0 && schedule;
  });

describe("ACME renewal information", { ...needsPebble(), concurrency: 2 }, () => {
  let pebble;
  before(async () => {
    pebble = await startPebble(6 * 86_400);
  });

  onEachRuntime("against pebble", (runtime) => {
    it("replaces a revoked certificate at once in every worker, but does not go on doing so", async (t) => {
      const explanationURL = "https://ca.test/incident";
      const front = await informedFront(pebble, (response) => suggest(response, -2 * HOUR, -HOUR, { explanationURL }));
      const site = await acmeSite(t, runtime, pebble, { front, args: ["--workers", "2"] });
      await whenAsked(site, 2);
      await site.logs(/asks to renew the certificate for .* now\. See https:\/\/ca\.test\/incident/);
      await until("both workers to have the second", async () => {
        const serials = await Promise.all(Array.from({ length: 12 }, () => servedSerial(site)));
        return serials.every((serial) => serial === serialIn(front.asked[1]));
      });
      await noted(site);
      await site.stop("SIGTERM");
      await site.start();
      await sleep(700);
      assert.deepEqual([front.asked.length, front.count(ORDERS), front.replaces], [2, 2, [undefined, front.asked[0]]]);
    });

    if (runtime !== "binary") return;

    it("asks about a certificate from an earlier release, and orders without `replaces` if that is refused", async (t) => {
      const front = await informedFront(
        pebble,
        (response, count) => (count === 2 ? suggest(response, -2 * HOUR, -HOUR) : suggest(response, DAY, DAY + 1)),
        ({ replaces }, response) =>
          replaces && response.writeHead(409).end('{"type":"urn:ietf:params:acme:error:alreadyReplaced"}'),
      );
      const site = await acmeSite(t, runtime, pebble, { front });
      await whenAsked(site, 1);
      const day = new Date((await noted(site)).window.start).toISOString().slice(0, 10);
      const page = await site.request("/_portico/", { secure: true, host: site.name, ca: pebble.root });
      assert.match(page.text, new RegExp(`good">\\d days left</span> <small>Renews on ${day}`));
      await site.stop("SIGTERM");
      fs.rmSync(scheduleFile(site));
      await site.start();
      await whenAsked(site, 3);
      assert.deepEqual(front.replaces, [undefined, front.asked[0], undefined]);
      assert.equal(await servedSerial(site), serialIn(front.asked[2]));
      assert.doesNotMatch(site.program.stderr, /No ACME/);
    });

    it("waits for a window that is still to come", async (t) => {
      const front = await informedFront(pebble, (response) => suggest(response, 1500, 2000));
      const site = await acmeSite(t, runtime, pebble, { front });
      await whenAsked(site, 1);
      await sleep(700);
      assert.equal(front.count(ORDERS), 1);
      await whenAsked(site, 2);
    });

    const errors = [
      ["a window that ends before it starts", (response) => suggest(response, -HOUR, -2 * HOUR), 360],
      ["a 404", (response) => response.writeHead(404).end(), 360],
      ["a 503", (response) => response.writeHead(503).end(), 1],
    ];
    for (const [title, answer, minutes] of errors) {
      it(`keeps its certificate after ${title}, and asks again in ${minutes} min`, async (t) => {
        const site = await acmeSite(t, runtime, pebble, { front: await informedFront(pebble, answer) });
        await whenAsked(site, 1);
        await site.logs(new RegExp(`No renewal information .* in ${minutes} min`));
        await sleep(400);
        assert.deepEqual([site.front.asked.length, site.front.count(ORDERS)], [1, 1]);
      });
    }
  });
});
