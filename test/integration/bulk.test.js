// Long transfers. The binary hands them to a thread, and the other runtimes take the portable path.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import { it } from "node:test";
import {
  echoApp,
  head,
  needsLinux,
  needsNtfs,
  onEachRuntime,
  rawApp,
  sharedSite,
  sleep,
  startSite,
  startTool,
  tempFolder,
  until,
  untilSteady,
  webApp,
} from "../support/index.js";

const [app, raw, echo] = [await webApp(), await rawApp(), await echoApp()];
const LARGE = randomBytes(24 << 20);
const MEDIUM = randomBytes(100_000);
const SHA = createHash("sha256").update(LARGE).digest("hex");
const START = `HTTP/1.1 200 OK\r\nContent-Length: ${LARGE.length}\r\n\r\n`;
const proxied = app.route((_, response) => response.end(LARGE));
const SOURCES = { "a file": ["site.test", "/large"], "an app's response": ["app.test", proxied] };
const original = `${tempFolder({ large: LARGE })}/large`;
const ROUTES = { "app.test": app.port, "raw.test": raw.port, "echo.test": echo.port };
const plan =
  (config) =>
  ({ root }) => {
    fs.mkdirSync(root);
    fs.linkSync(original, `${root}/large`);
    return { files: { medium: MEDIUM }, config: { routes: ROUTES, ...config } };
  };

/** Compares each piece as it comes and keeps none. `matched` is how many bytes were the start of `parts`, or NaN. */
function compare(stream, ...parts) {
  const result = { matched: 0 };
  let rest = parts.shift();
  stream.on("data", (piece) => {
    for (let at = 0; at < piece.length; ) {
      if (rest.length === 0 && parts.length > 0) rest = parts.shift();
      const size = Math.min(rest.length, piece.length - at);
      if (size === 0 || !piece.subarray(at, at + size).equals(rest.subarray(0, size))) {
        result.matched = Number.NaN;
        return;
      }
      rest = rest.subarray(size);
      at += size;
      result.matched += size;
    }
  });
  return result;
}

/** How much of `LARGE` arrives before the connection ends, and whether that looked whole. */
async function remains(response) {
  const result = compare(response, LARGE);
  response.on("error", () => {}).resume();
  await new Promise((resolve) => response.on("close", resolve));
  return { matched: result.matched, whole: response.complete };
}

const ALL = { matched: LARGE.length, whole: true };

onEachRuntime("bulk transfers", (runtime) => {
  const site = sharedSite(runtime, plan());
  const hasty = sharedSite(runtime, plan({ limits: { stall_seconds: 1 } }));

  for (const [name, [host, target]] of Object.entries(SOURCES)) {
    it(`sends ${name} whole, counts it, and keeps the connection`, async (t) => {
      const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
      t.after(() => agent.destroy());
      const ports = new Set();
      for (let round = 0; round < 3; round++) {
        const response = await site.stream(target, { host, agent });
        ports.add(response.socket.localPort);
        // Long enough for a transfer to be given back, and begun again.
        if (round === 1) await sleep(1400);
        assert.deepEqual(await remains(response), ALL);
      }
      assert.equal(ports.size, 1);
      const logged = () => site.program.stdout.split(`${target} 200 ${LARGE.length}B`).length - 1;
      await until("three whole counts", () => logged() === 3);
    });

    it(`counts part of ${name} for a client that leaves, and leaks no descriptor`, needsLinux, async () => {
      const before = await untilSteady(() => site.program.descriptors);
      for (let round = 0; round < 40; round++) {
        const response = await site.stream(target, { host });
        await sleep(round % 4);
        response.destroy();
      }
      await until("the descriptors", () => site.program.descriptors <= before + 2);
      const counts = [...site.program.stdout.matchAll(new RegExp(`${target} 200 (\\d+)B.*left`, "g"))].map(
        ([, count]) => count,
      );
      assert.ok(
        counts.some((count) => count > 1 << 20) && counts.every((count) => count < LARGE.length),
        String(counts),
      );
    });

    it(`cuts a client that stops reading ${name}`, async () => {
      const response = await hasty.stream(target, { host });
      await hasty.logs(new RegExp(`${target} .*the client stopped reading`));
      assert.equal((await remains(response)).whole, false);
    });
  }

  it("keeps pipelined responses and ranges in order", async () => {
    const ask = (target, ...fields) => head(`GET ${target}`, "Host: site.test", ...fields);
    const wire = site
      .wire()
      .send(
        ask("/large", "Range: bytes=1-2000000,5000000-9000000") + ask("/medium") + ask("/large", "Connection: close"),
      );
    const pieces = [];
    await once(
      wire.socket.removeAllListeners("data").on("data", (piece) => pieces.push(piece)),
      "end",
    );
    const all = Buffer.concat(pieces);
    const places = [LARGE.subarray(1, 2000001), LARGE.subarray(5000000, 9000001), MEDIUM, LARGE].map((part) =>
      all.indexOf(part),
    );
    assert.deepEqual(
      places,
      places.filter((place) => place > 0).sort((a, b) => a - b),
    );
  });

  it("sends a medium file again and again, over every protocol, and notices a new one", async () => {
    for (const secure of [false, false, false, true, true, false])
      assert.ok((await site.request("/medium", { secure })).body.equals(MEDIUM));
    fs.writeFileSync(`${site.root}/next`, LARGE.subarray(0, MEDIUM.length));
    fs.renameSync(`${site.root}/next`, `${site.root}/medium`);
    await sleep(50);
    assert.ok((await site.request("/medium")).body.equals(LARGE.subarray(0, MEDIUM.length)));
  });

  it("cuts a file that shrinks", async () => {
    fs.copyFileSync(original, `${site.root}/shrinks`);
    const response = await site.stream("/shrinks");
    fs.truncateSync(`${site.root}/shrinks`, 20 << 20);
    assert.equal((await remains(response)).whole, false);
    await site.logs("the file shrank");
  });

  for (const how of ["destroy", "resetAndDestroy"]) {
    it(`cuts a response whose app ends by ${how}, with no gap before the cut`, async () => {
      const target = raw.route(
        (socket) => socket.write(START) && socket.write(LARGE.subarray(0, 16 << 20), () => socket[how]()),
      );
      for (let round = 0; round < 8; round++) {
        const { matched, whole } = await remains(await site.stream(target, { host: "raw.test" }));
        assert.ok(!whole && !Number.isNaN(matched));
      }
    });
  }

  it("passes an upload on, and takes the next request after it", async (t) => {
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    t.after(() => agent.destroy());
    const put = async () => (await site.request("/", { host: "app.test", method: "PUT", body: LARGE, agent })).json;
    const [first, second] = [await put(), await put()];
    assert.deepEqual([first.sha256, second.sha256, second.peerPort], [SHA, SHA, first.peerPort]);
  });

  it("relays a refusal in the middle of an upload, and never passes off a cut upload as whole", async () => {
    const upload = (target) =>
      site.wire().send(head(`PUT ${target}`, "Host: app.test", `Content-Length: ${LARGE.length}`));
    const refusing = upload(
      app.route((request, response) => request.resume() && setTimeout(() => response.writeHead(413).end(), 100)),
    );
    refusing.socket.write(LARGE.subarray(0, 8 << 20));
    await refusing.sees(" 413 ");
    refusing.socket.destroy();
    let whole;
    const cut = upload(app.route((request) => request.resume().on("close", () => (whole = request.complete))));
    cut.socket.end(LARGE.subarray(0, 8 << 20));
    await until("the app to notice", () => whole !== undefined);
    assert.equal(whole, false);
  });

  it("carries a busy pipe both ways, through a pause and a half-close", async () => {
    const wire = site.wire().send(head("GET /", "Host: echo.test", "Connection: Upgrade", "Upgrade: echo"));
    const { socket } = await wire.sees("hello;");
    const echoed = compare(socket.removeAllListeners("data"), LARGE, LARGE, Buffer.from("bye;"));
    socket.write(LARGE);
    await sleep(1400);
    await once(socket.end(LARGE), "end");
    assert.equal(echoed.matched, 2 * LARGE.length + "bye;".length);
  });

  it("is done by a thread, on descriptors of its own", {
    ...needsLinux,
    ...(runtime !== "binary" && { skip: "only the binary has the thread" }),
  }, async (t) => {
    const folder = `/proc/${site.program.child.pid}/fd`;
    const linkOf = (name) => fs.promises.readlink(`${folder}/${name}`).catch(() => "");
    for (const [host, target] of Object.values(SOURCES)) {
      const countDuplicates = async () => {
        const sockets = (await Promise.all(fs.readdirSync(folder).map(linkOf))).filter((link) =>
          link.startsWith("socket:"),
        );
        return sockets.length - new Set(sockets).size;
      };
      const atRest = await countDuplicates();
      const response = await site.stream(target, { host });
      t.after(() => response.destroy());
      await until("a duplicate of the socket", async () => (await countDuplicates()) > atRest);
      await until("the stalled transfer to be given back", async () => (await countDuplicates()) <= atRest);
    }
  });

  it("goes on with other downloads while one disk hangs", needsNtfs, async (t) => {
    const folder = tempFolder({ image: "", "mount/": "" });
    fs.truncateSync(`${folder}/image`, 40 << 20);
    execFileSync("/usr/sbin/mkntfs", ["-FQq", `${folder}/image`], { stdio: "ignore" });
    const { child: disk } = startTool("lowntfs-3g", ["-o", "no_detach", `${folder}/image`, `${folder}/mount`]);
    await until("the mount", () => fs.statSync(`${folder}/mount`).dev !== fs.statSync(folder).dev);
    t.after(() => disk.kill("SIGCONT") && execFileSync("umount", ["--lazy", `${folder}/mount`]));
    fs.writeFileSync(`${folder}/mount/large`, LARGE);
    const own = await startSite(t, runtime, plan({ routes: { "slow.test": { root: `${folder}/mount` } } }));
    await remains(await own.stream("/large"));
    const slow = remains(await own.stream("/large", { host: "slow.test" }));
    disk.kill("SIGSTOP");
    assert.deepEqual(await remains(await own.stream("/large")), ALL);
    disk.kill("SIGCONT");
    assert.deepEqual(await slow, ALL);
  });

  it("ends a download that a reload forbids, and finishes another at a stop", async (t) => {
    const own = await startSite(t, runtime, plan());
    const [kept, forbidden] = [await own.stream("/large"), await own.stream(proxied, { host: "app.test" })];
    const file = `${own.folder}/config.json`;
    fs.writeFileSync(file, fs.readFileSync(file, "utf8").replace("app.test", "other.test"));
    await own.logs("after a reload");
    assert.equal((await remains(forbidden)).whole, false);
    own.program.child.kill("SIGTERM");
    assert.deepEqual(await remains(kept), ALL);
    assert.equal((await own.program.ends()).status, 0);
  });
});
