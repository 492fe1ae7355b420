import assert from "node:assert/strict";
import { it } from "node:test";
import { alive, ask, CASES, data, fields, get, grant, post, setting } from "../fixtures/http2/cases.js";
import { ACK, END_HEADERS, frame, join, Peer } from "../fixtures/http2/peer.js";
import { onEachRuntime, sharedSite, sleep } from "../support/index.js";

onEachRuntime("HTTP/2 frames", (runtime) => {
  const site = sharedSite(runtime, { config: { domain_local: ["127.0.0.1"] } });

  /** The bytes between two waits leave in one write. */
  async function play(steps, greet = true) {
    const peer = await Peer.open(site);
    try {
      if (greet) await peer.greet();
      for (const step of steps) {
        if (step instanceof Uint8Array) {
          if (!peer.socket.writableCorked) peer.socket.cork();
          peer.socket.write(step);
          continue;
        }
        peer.socket.uncork();
        await (step instanceof RegExp ? peer.next(step) : step(peer));
      }
      return peer.events.map(({ line }) => line);
    } finally {
      peer.socket.destroy();
    }
  }

  it("answers each case as the RFCs say", async () => {
    const failures = await Promise.all(
      Object.entries(CASES).map(([name, steps]) =>
        play(steps).then(
          () => [],
          (error) => [`${name}: ${error.message}`],
        ),
      ),
    );
    assert.deepEqual(failures.flat(), []);
  });

  it("closes after a bad preface", () => play([join("NOT THE PREFACE OF HTTP/2\r\n\r\n"), /^closed/], false));

  it("follows frames that come byte by byte", () => {
    const bytes = join(frame("PING", ACK, 0, "unwanted"), post(), data(), grant(0, 1), get(3));
    const trickle = async ({ socket }) => {
      for (const byte of bytes) await new Promise((resolve) => socket.write(join([byte]), resolve));
    };
    return play([trickle, /^DATA 3/, ...alive, data(), /^GOAWAY 0 CLOSED/]);
  });

  it("still checks a request that it has answered", () =>
    play([post({ "content-length": "1" }), /^DATA 1 .*end/, ...alive, data(), /^(RST 1|GOAWAY 0) PROTOCOL/]));

  it("stops an unread upload, but not before its answer has left", async () => {
    const unread = (id) => ask(fields(), END_HEADERS, id);
    const steps = [setting(4, 0), unread(1), unread(3), grant(3, 9), /^RST 3 NONE/, () => sleep(50), grant(1, 9)];
    const lines = await play([...steps, /^DATA 1 4/]);
    assert.ok(!lines.some((line) => line.startsWith("RST 1")), String(lines));
  });
});
