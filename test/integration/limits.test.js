import assert from "node:assert/strict";
import fs from "node:fs";
import net from "node:net";
import { describe, it, test } from "node:test";
import { limits } from "../../src/core/schema/limits.ts";
import { NO_BOUND, resolveLimits } from "../../src/core/settings/limits.ts";
import {
  collect,
  head,
  listen,
  needsLinux,
  onEachRuntime,
  sharedSite,
  startSite,
  until,
  webApp,
} from "../support/index.js";

const [app, mute] = [await webApp(), await listen(net.createServer())];

test("the manual lists every key of limits with its default", () => {
  const rows = fs
    .readFileSync(new URL("../../docs/reference/limits.md", import.meta.url), "utf8")
    .matchAll(/^\| `(\w+)` \| (\d+|None) \|/gm);
  const listed = Object.fromEntries(
    [...rows].map(([, key, value]) => [key, value === "None" ? NO_BOUND : Number(value)]),
  );
  assert.deepEqual(Object.keys(listed).sort(), Object.keys(limits.entries).sort());
  assert.deepEqual(resolveLimits(listed), resolveLimits());
});

// These tests mostly wait, so the runtimes take them side by side.
describe("limits", { concurrency: true }, () => {
  onEachRuntime("of time", (runtime) => {
    const site = sharedSite(runtime, {
      files: { large: Buffer.alloc(24 << 20) },
      config: {
        redirect_domain: { "app.test": `http://127.0.0.1:${app.port}`, "mute.test": `https://127.0.0.1:${mute.port}` },
        limits: { stall_seconds: 1, connect_seconds: 1, head_seconds: 2, idle_seconds: 1 },
      },
    });

    it("a reader that stalls is cut", async () => {
      const response = await site.stream("/large");
      await site.logs("stopped reading (limits.stall_seconds)");
      await assert.rejects(collect(response));
    });

    it("a writer that stalls gets 408", async () => {
      const wire = site.wire().send(`${head("PUT /", "Host: app.test", "Content-Length: 9")}half`);
      assert.deepEqual((await wire.closes()).statuses, [408]);
    });

    it("a silent response goes on, while the system probes its client", needsLinux, async () => {
      const quiet = app.route((_, response) => response.write("quiet"));
      const { socket } = await site
        .wire()
        .send(head(`GET ${quiet}`, "Host: app.test"))
        .sees("quiet");
      const [ours, theirs] = [socket.localPort, socket.remotePort].map((port) => port.toString(16).padStart(4, "0"));
      // State 01 is established, and timer 02 is keep-alive.
      const probed = new RegExp(`:${theirs} \\w+:${ours} 01 \\S+ 02:`, "i");
      await until("keep-alive", () => probed.test(fs.readFileSync("/proc/net/tcp", "utf8")));
    });

    it("an app that never shakes hands gives 504", async () => {
      assert.equal((await site.request("/", { host: "mute.test" })).status, 504);
      await site.logs("limits.connect_seconds");
    });

    it("a ClientHello that is too slow or too large is dropped", async () => {
      const hello = (bytes) => site.wire({ port: site.ports.secure }).send(bytes).closes();
      await Promise.all([hello("\x16\x03\x01\x02\x00\x01"), hello("\x16\x03\x01\x00\x04\x01\x01\x00\x00")]);
      await Promise.all([site.logs("handshake took too long"), site.logs("larger than 32768 bytes")]);
    });
  });

  onEachRuntime("of count", (runtime) => {
    it("a connection beyond the limit is closed, until there is room", async (t) => {
      const site = await startSite(t, runtime, { config: { limits: { connections: 2 } } });
      const open = () => site.wire().send(head("GET /", "Host: site.test"));
      const held = [await open().sees("home"), await open().sees("home")];
      assert.equal((await open().closes()).text, "");
      await site.logs("limits.connections");
      held[0].socket.destroy();
      await until("room", () => site.request("/").catch(() => {}));
    });

    it("log lines that nobody reads are dropped and counted, and hold up no request", async (t) => {
      const site = await startSite(t, runtime);
      site.program.child.stdout.pause();
      const wire = site.wire().send(head(`GET /?${"a".repeat(50_000)}`, "Host: site.test").repeat(250));
      await until("every answer", () => wire.statuses.length === 250, 30_000);
      site.program.child.stdout.resume();
      await site.logs(/\d+ log lines were dropped/);
    });
  });
});
