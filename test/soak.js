// `npm run soak -- [SECONDS]`: every kind of work at once, with no error, and flat memory and descriptors.
import assert from "node:assert/strict";
import { randomBytes, randomInt } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import http2 from "node:http2";
import { it } from "node:test";
import { gunzipSync } from "node:zlib";
import { hashSync } from "bcryptjs";
import WebSocket from "ws";
import { connect } from "../src/browser/client/index.ts";
import {
  collect,
  echoApp,
  freePort,
  head,
  needsLinux,
  onEachRuntime,
  sleep,
  startSite,
  until,
  webApp,
} from "./support/index.js";

const SECONDS = Number(process.env.SOAK_SECONDS);
const MAX_GROWTH = 1.1;
const [app, echo, dead] = [await webApp(), await echoApp(), await freePort()];
const [large, text] = [randomBytes(3 << 20), "words ".repeat(5000)];
const appsLarge = app.route((_, response) => response.end(large));
const urlOf = (port) => `http://127.0.0.1:${port}`;

const plan = {
  files: {
    "index.html": "home",
    large,
    medium: large.subarray(0, 100_000),
    "text.txt": text,
    ...Object.fromEntries(Array.from({ length: 300 }, (_, at) => [`many/${at}`, `${at}`])),
  },
  config: {
    domain_local: ["site.test", "private.test", "*.many.test", "127.0.0.1"],
    redirect_domain: { "app.test": { to: [app.port, dead].map(urlOf) }, "echo.test": urlOf(echo.port) },
    auth: { "private.test": { users: { ann: hashSync("a", 4) } } },
    http: { post: "cat" },
    websocket: { "/cat": "cat" },
  },
};

/** Each checks its own answer. */
function jobsFor(site) {
  const agent = new http.Agent({ keepAlive: true });
  const expect = async (wanted, target, options) => assert.equal((await site.request(target, options)).text, wanted);
  const socketUrl = (path) => `ws://127.0.0.1:${site.ports.open}${path}`;
  const file = (options, name = String(randomInt(300))) => expect(name, `/many/${name}`, options);
  return {
    "kept alive": () => file({ agent }),
    "new TLS connection": () => file({ secure: true, host: `n${randomInt(100)}.many.test` }),
    "signed in": () => file({ host: "private.test", auth: "ann:a" }),
    download: async () => assert.ok((await site.request("/large", { secure: randomInt(2) === 0 })).body.equals(large)),
    async "changed and compressed"() {
      fs.writeFileSync(`${site.root}/text.new`, text);
      fs.renameSync(`${site.root}/text.new`, `${site.root}/text.txt`);
      assert.equal(
        String(gunzipSync((await site.request("/text.txt", { headers: { "Accept-Encoding": "gzip" } })).body)),
        text,
      );
    },
    "proxied upload": async () =>
      assert.equal((await site.request("/", { host: "app.test", method: "PUT", body: text })).json.length, text.length),
    "proxied download": async () =>
      assert.ok((await site.request(appsLarge, { host: "app.test", agent })).body.equals(large)),
    "long upload": async () =>
      assert.equal(
        (await site.request("/", { host: "app.test", method: "PUT", body: large })).json.length,
        large.length,
      ),
    "medium file": async () => assert.equal((await site.request("/medium", { agent })).body.length, 100_000),
    async "stalled download"() {
      const response = await site.stream(appsLarge, { host: "app.test" });
      await sleep(1200);
      if (randomInt(2) === 0) response.destroy();
      else assert.ok((await collect(response)).body.equals(large));
    },
    async "busy pipe"() {
      const wire = site.wire().send(head("GET /", "Host: echo.test", "Connection: Upgrade", "Upgrade: echo"));
      await (await wire.sees("hello;")).end("x".repeat(2 << 20)).sees("xbye;");
    },
    command: () => expect("body", "/", { method: "POST", body: "body" }),
    search: async () => assert.equal((await site.request("/many/?format=json&q=29")).json.entries.length, 13),
    zip: async () => assert.match((await site.request("/many/?format=zip")).text, /^PK/),
    metrics: async () => assert.match((await site.request("/_portico/metrics")).text, /portico_connections/),
    dropped: () => assert.rejects(site.request("/", { host: "unknown.test" })),
    async abandoned() {
      const target = ["/large", "/many/?format=events"][randomInt(2)];
      (
        await site
          .wire()
          .send(head(`GET ${target}`, "Host: site.test"))
          .sees("200 OK")
      ).socket.destroy();
    },
    async upgrade() {
      const wire = site.wire().send(head("GET /", "Host: echo.test", "Connection: Upgrade", "Upgrade: echo"));
      await (await wire.sees("hello;")).end("x").sees("xbye;");
    },
    async "HTTP/2"() {
      const session = http2.connect(`https://127.0.0.1:${site.ports.secure}`, { ca: site.ca });
      const bodies = await Promise.all(
        [0, 1, 2].map(async (at) => String(await session.request({ ":path": `/many/${at}` }).toArray())),
      );
      session.close();
      assert.deepEqual(bodies, ["0", "1", "2"]);
    },
    async "command socket"() {
      const socket = new WebSocket(socketUrl("/cat"));
      await once(socket, "open");
      socket.send("line");
      assert.equal(String((await once(socket, "message"))[0]), "line");
      socket.close();
    },
    async "HTTP over WebSocket"() {
      const link = await connect(socketUrl("/_portico/socket"), {
        socket: (url, protocol) => new WebSocket(url, protocol),
      });
      const answer = await link
        .fetch("/text.txt")
        .then((response) => response.text())
        .finally(() => link.close());
      assert.ok(answer === text, answer.slice(0, 80));
    },
    reload: () => sleep(2000, site.program.child.kill("SIGHUP")),
  };
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

onEachRuntime("soak", (runtime) => {
  it(`${SECONDS} seconds of mixed work`, needsLinux, async (t) => {
    const site = await startSite(t, runtime, plan);
    const { program } = site;
    const [errors, counts, samples] = [[], {}, []];
    const end = Date.now() + SECONDS * 1000;
    const repeat = async ([name, job]) => {
      for (counts[name] = 0; Date.now() < end && errors.length < 20; counts[name]++) {
        const late = AbortSignal.timeout(30_000);
        const hung = once(late, "abort").then(() => assert.fail("no end in 30 s"));
        await Promise.race([job(), hung]).catch((error) => errors.push(`${name}: ${error.message}`));
      }
    };
    const sample = async () => {
      const mib = /VmRSS:\s*(\d+)/.exec(fs.readFileSync(`/proc/${program.child.pid}/status`, "utf8"))[1] / 1024;
      samples.push({ mib, descriptors: program.descriptors });
      errors.push(...(program.stdout.match(/^.* 5\d\d \d+B .*$/gm) ?? []));
      program.stdout = "";
      await sleep(500);
    };
    const atStart = program.descriptors;
    await Promise.all([...Object.entries(jobsFor(site)), ["sample", sample]].map(repeat));
    t.diagnostic(JSON.stringify(counts));
    assert.deepEqual([...errors, ...(program.stderr.match(/^.* error: .*$/gm) ?? [])], []);

    const fifths = (key) =>
      [0, 1, 2, 3, 4].map((at) =>
        Math.round(
          median(samples.slice((at * samples.length) / 5, ((at + 1) * samples.length) / 5).map((each) => each[key])),
        ),
      );
    const [mib, descriptors] = [fifths("mib"), fifths("descriptors")];
    t.diagnostic(`By fifths of the run: ${mib.join(", ")} MiB, and ${descriptors.join(", ")} descriptors`);
    // The first fifth is for caches and the compiler to warm up.
    assert.ok(mib[4] <= MAX_GROWTH * mib[1], "memory grew");
    assert.ok(descriptors[4] <= MAX_GROWTH * descriptors[1] + 10, "descriptors grew");
    await until(
      () => `${program.descriptors} descriptors to fall near ${atStart}`,
      () => program.descriptors <= atStart + 15,
      40_000,
    );
  });
});
