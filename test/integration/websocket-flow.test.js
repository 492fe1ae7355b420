import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { sharedLibraryServer } from "../fixtures/websocket/launch.js";
import { BINARY, frame, Peer, PING, TEXT } from "../fixtures/websocket/peer.js";
import { onEachRuntime, sleep, until } from "../support/index.js";

const MEBIBYTE = frame(BINARY, Buffer.alloc(1 << 20));
const BYTES_PER_MS = 5000;

// These tests mostly wait, so they all run at once.
describe("WebSocket flow", { concurrency: true }, () => {
  onEachRuntime("backpressure", (runtime) => {
    const server = sharedLibraryServer(runtime, { limits: { socket_buffer_bytes: 4 << 20 } });

    it("lets a sender that waits for drain send far more than the buffer", async () => {
      const peer = await Peer.open(server, "/polite?400");
      await sleep(200, peer.socket.pause());
      peer.socket.resume();
      const block = Buffer.alloc(64 * 1024);
      for (let count = 0; count < 400; count++) await peer.gets(BINARY, block);
      await peer.closesWith(1000, { answer: true });
    });

    it("closes rather than buffers when the sender does not wait", async () => {
      Peer.open(server, "/flood?1000").catch(() => {});
      assert.equal(await server.closeCode("/flood?1000"), 1006);
      await server.reports(({ text }) => text?.includes("limits.socket_buffer_bytes"));
    });

    it("stops reading from a peer that does not read, and loses nothing", async () => {
      const peer = await Peer.open(server);
      peer.socket.pause();
      assert.ok((await peer.sendUntilHeld(MEBIBYTE, 40)) < 40);
      peer.socket.resume();
      for (let count = 0; count < 40; count++) assert.equal((await peer.next()).payload.length, 1 << 20);
    });

    it("stops reading while the handler is paused", async () => {
      const peer = await Peer.open(server, "/paused");
      assert.ok((await peer.sendUntilHeld(MEBIBYTE, 64)) < 64);
      assert.equal(peer.closed, false);
      peer.socket.destroy();
    });
  });

  onEachRuntime("dead peers", (runtime) => {
    const server = sharedLibraryServer(runtime, { limits: { ping_seconds: 1 } });

    it("drops the silent and those that never read, and keeps those that answer", async () => {
      const [alive, silent] = [await Peer.open(server), await Peer.open(server, "/echo?silent")];
      alive.answersPings = true;
      (await Peer.open(server, "/polite?100000")).socket.pause();
      await silent.gets(PING);
      assert.deepEqual(
        [await server.closeCode("/echo?silent"), await server.closeCode("/polite?100000")],
        [1006, 1006],
      );
      await alive.gets(PING);
      alive.send(frame(TEXT, "here"));
      await until("the echo", () => alive.frames.some(({ opcode }) => opcode === TEXT));
    });
  });

  onEachRuntime("slow peers", (runtime) => {
    const server = sharedLibraryServer(runtime, { limits: { ping_seconds: 1, socket_buffer_bytes: 1 << 20 } });

    it("keeps a peer that takes several ping periods to read one message", async () => {
      const peer = await Peer.open(server, `/large?${36 << 20}`);
      peer.answersPings = true;
      const start = Date.now();
      peer.socket.on("data", () => {
        // The server can't see progress through the last megabytes, which the kernel holds.
        if (peer.socket.bytesRead > 24 << 20) return;
        const ahead = start + peer.socket.bytesRead / BYTES_PER_MS - Date.now();
        if (ahead > 0) sleep(ahead, peer.socket.pause()).then((socket) => socket.resume());
      });
      await peer.gets(BINARY, Buffer.alloc(36 << 20));
    });
  });
});
