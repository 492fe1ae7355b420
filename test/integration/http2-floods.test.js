// The known ways to exhaust an HTTP/2 server, as listed in docs/reference/limits.md.
import assert from "node:assert/strict";
import { it } from "node:test";
import { alive, ask, data, fields, get, grant, ping, post, reset, setting } from "../fixtures/http2/cases.js";
import { block, END_HEADERS, END_STREAM, frame, join, Peer, u32 } from "../fixtures/http2/peer.js";
import { onEachRuntime, sharedSite, sleep, until, webApp } from "../support/index.js";

const app = await webApp();
const HANGS = { ":authority": "app.test", ":path": app.route(() => {}) };
const LARGE = { ":path": "/large.bin" };
const many = (count, make) => join(...Array.from({ length: count }, (_, at) => make(2 * at + 1)));
const hang = (id) => ask(fields(HANGS), END_STREAM | END_HEADERS, id);
const unfinished = frame("HEADERS", END_STREAM, 1, block(fields()));
const [RESETS, OVERHEAD] = ["too many streams were reset", "too many frames that carry no request"];

const FLOODS = {
  "rapid resets": [many(3000, (id) => join(get(id), reset(id))), RESETS],
  "resets provoked by a window of 0": [many(3000, (id) => join(post({}, id), grant(id, 0))), RESETS],
  "resets provoked by malformed heads": [many(3000, (id) => ask(fields({ UPPER: "a" }), 5, id)), RESETS],
  "streams beyond the limit": [many(3000, hang), RESETS],
  "endless CONTINUATION": [
    join(
      unfinished,
      many(20, () => frame("CONTINUATION", 0, 1, Buffer.alloc(16000, 0x82))),
    ),
    "a header block is larger",
  ],
  "empty CONTINUATION": [
    join(
      unfinished,
      many(3000, () => frame("CONTINUATION", 0, 1)),
    ),
    OVERHEAD,
  ],
  PING: [many(3000, () => ping), OVERHEAD],
  SETTINGS: [many(3000, () => setting(3, 100)), OVERHEAD],
  PRIORITY: [many(3000, (id) => frame("PRIORITY", 0, id, u32(0), [1])), OVERHEAD],
  "unknown frames": [many(3000, () => frame(0x77, 0, 0)), OVERHEAD],
  "empty DATA": [
    join(
      post(HANGS),
      many(3000, () => data(0, 1, "")),
    ),
    OVERHEAD,
  ],
  WINDOW_UPDATE: [many(5000, () => grant(0, 1)), OVERHEAD],
};

onEachRuntime("HTTP/2 floods", (runtime) => {
  const site = sharedSite(runtime, {
    files: { "index.html": "home", "large.bin": Buffer.alloc(32 << 20) },
    config: {
      domain_local: ["127.0.0.1"],
      routes: { "app.test": app.port },
      limits: { stall_seconds: 1, head_seconds: 1 },
    },
  });
  async function open(t, ...frames) {
    const peer = await Peer.open(site);
    t.after(() => peer.socket.destroy());
    await peer.greet();
    peer.socket.write(join(...frames));
    return peer;
  }
  const timesLogged = (text) => (site.program.stdout + site.program.stderr).split(text).length;

  for (const [name, [bytes, reason]] of Object.entries(FLOODS)) {
    it(`ends a flood of ${name}, and logs why`, async (t) => {
      const before = timesLogged(reason);
      const peer = await open(t, bytes);
      await peer.next(/^GOAWAY 0 CALM/);
      await peer.next(/^closed/);
      await until("the log line", () => timesLogged(reason) > before);
    });
  }

  it("keeps a client that stays under the stated number of resets", async (t) => {
    const peer = await open(
      t,
      many(950, (id) => join(get(id), reset(id))),
      alive[0],
    );
    await peer.next(alive[1]);
  });

  it("keeps a client that returns its window in small steps, as Go's does", async (t) => {
    const peer = await open(t, setting(4, 1 << 30), grant(0, 1 << 30), ask(fields(LARGE)));
    await peer.next(/^DATA 1 .*end/);
    peer.socket.write(
      join(
        many(8192, () => join(grant(1, 4096), grant(0, 4096))),
        alive[0],
      ),
    );
    await peer.next(alive[1]);
  });

  it("drops the space after a value", async (t) => {
    const peer = await open(t, ask(fields({ "x-note": "a b " })));
    await peer.next(/^DATA 1 4 end/);
  });

  it("answers 431 to a small block that expands, and stays in step", async (t) => {
    const indexed = join([0x40, 1], "x", [0x7f, 0xa1, 0x1e], "v".repeat(4000));
    const peer = await open(t, get(1, indexed, Buffer.alloc(10_000, 0xbe)), get(3, [0xbe]));
    assert.match((await peer.next(/^HEADERS 1/)).payload.toString("latin1"), /431/);
    await peer.next(/^DATA 3 4 end/);
  });

  it("gives a header block only limits.head_seconds", async (t) => {
    await (await open(t, unfinished)).next(/^GOAWAY 0 CALM/);
  });

  it("takes a dribbled window for a stall", async (t) => {
    const peer = await open(t, setting(4, 1), ask(fields(LARGE)));
    const timer = setInterval(() => peer.socket.write(grant(1, 1)), 50);
    t.after(() => clearInterval(timer));
    await peer.next(/^RST 1 CANCEL/);
  });

  it("drops a client that never reads", async (t) => {
    const peer = await open(
      t,
      setting(4, 1 << 30),
      grant(0, 1 << 30),
      many(50, (id) => ask(fields(LARGE), 5, id)),
    );
    peer.socket.pause();
    await site.logs("the client stopped reading");
  });

  it("sends a small response past a large one", async (t) => {
    const peer = await open(t, setting(4, 1 << 30), grant(0, 1 << 30), ask(fields(LARGE)));
    await peer.next(/^DATA 1/);
    peer.socket.pause().write(get(3));
    await sleep(100);
    peer.socket.resume();
    await peer.next(/^DATA 3 4 end/);
    await peer.next(/^DATA 1 .*end/);
  });

  it("opens an upload's window wide enough for a long link", async (t) => {
    const peer = await open(t, post({ ":authority": "app.test" }));
    const piece = data(0, 1, Buffer.alloc(16384));
    let [allowed, roundTrips] = [256 << 10, 0];
    for (let sent = 0; sent < 24 << 20; roundTrips++) {
      for (; sent + 16384 <= allowed; sent += 16384) peer.socket.write(piece);
      await peer.next(/^WINDOW 1/);
      await sleep(50);
      const grants = peer.events.filter(({ line }) => line === "WINDOW 1");
      allowed = grants.reduce((sum, { payload }) => sum + payload.readUInt32BE(0), 256 << 10);
    }
    // A fixed window of the first size would need 96.
    assert.ok(roundTrips < 30, `${roundTrips} round trips`);
  });
});
