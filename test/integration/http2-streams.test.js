import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { it } from "node:test";
import zlib from "node:zlib";
import { ask, fields, get, grant, setting } from "../fixtures/http2/cases.js";
import { join, Peer } from "../fixtures/http2/peer.js";
import { onEachRuntime, sleep, startSite } from "../support/index.js";

const LARGE = randomBytes(6 << 20);
const ZIPPED = zlib.gzipSync(LARGE, { level: 0 });
const FILES = { "index.html": "home", "large.bin": LARGE, "a.txt": "a", "a.txt.gz": ZIPPED };
const bodyOf = (peer) =>
  Buffer.concat(peer.events.flatMap(({ line, payload }) => (/^DATA/.test(line) ? [payload] : [])));

onEachRuntime("HTTP/2 streams", (runtime) => {
  async function start(t, limits, count) {
    const site = await startSite(t, runtime, { files: FILES, config: { domain_local: ["127.0.0.1"], limits } });
    const peers = await Promise.all(Array.from({ length: count }, () => Peer.open(site)));
    for (const { socket } of peers) t.after(() => socket.destroy());
    return [site, ...peers];
  }

  it("sees a slow reader's progress through a body that is in memory", async (t) => {
    const [, peer] = await start(t, { stall_seconds: 1 }, 1);
    await peer.greet();
    peer.socket.write(ask(fields({ ":path": "/a.txt", "accept-encoding": "gzip" })));
    for (let step = 0; step < 25; step++) {
      await sleep(100);
      peer.socket.write(join(grant(0, 256 << 10), grant(1, 256 << 10)));
    }
    await peer.next(/^DATA 1 .*end/);
    assert.ok(bodyOf(peer).equals(ZIPPED));
  });

  it("stops once a slow download and a late first request have their answers", async (t) => {
    const [site, slow, late] = await start(t, { stop_seconds: 60 }, 2);
    await slow.greet();
    slow.socket.write(join(setting(4, 1 << 30), grant(0, 1 << 30), ask(fields({ ":path": "/large.bin" }))));
    await slow.next(/^HEADERS/);
    slow.socket.pause();
    site.program.child.kill("SIGTERM");
    await sleep(150);
    await late.greet();
    late.socket.write(get());
    await late.next(/^closed/);
    slow.socket.resume();
    await slow.next(/^closed/);
    assert.deepEqual([String(bodyOf(late)), bodyOf(slow).equals(LARGE)], ["home", true]);
    assert.equal((await site.program.ends()).status, 0);
  });
});
