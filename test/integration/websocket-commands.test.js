import assert from "node:assert/strict";
import fs from "node:fs";
import { describe, it } from "node:test";
import { BINARY, closeFrame, frame, hex, Peer, TEXT } from "../fixtures/websocket/peer.js";
import { onEachRuntime, sharedSite, sleep, startSite, until, untilSteady } from "../support/index.js";

const isAlive = (pid) => {
  try {
    return !/^State:\s+Z/m.test(fs.readFileSync(`/proc/${pid}/status`, "utf8"));
  } catch {
    return false;
  }
};
const SLEEPER = "sleep 60 & echo $!; wait";
// Each test sends the script that it wants run.
const config = { websocket: { "/run": 'eval "$HTTP_X_SCRIPT"' }, path: { web_root: "www", storage: "store" } };
const runOn = (site, script, headers) => Peer.open(site, "/run?a=%20", { "X-Script": script, ...headers });

async function sleeperOn(site) {
  const peer = await runOn(site, SLEEPER);
  const pid = Number((await peer.next()).payload);
  assert.ok(isAlive(pid));
  return { peer, ends: () => until("the command's child to end", () => !isAlive(pid)) };
}

describe("command sockets", { concurrency: true }, () => {
  onEachRuntime("lines", (runtime) => {
    describe("of one server", { concurrency: false }, () => {
      const limits = { message_bytes: 8 << 20, socket_buffer_bytes: 1 << 20 };
      const site = sharedSite(runtime, { config: { ...config, limits } });
      const run = (script, headers) => runOn(site, script, headers);
      const stored = (name) =>
        fs.existsSync(`${site.folder}/store/${name}`) && fs.readFileSync(`${site.folder}/store/${name}`, "utf8");

      it("turns messages into lines and lines into messages", async () => {
        const peer = await run("cat");
        for (const text of ["é $(false)", "", "x".repeat(200_000)]) await peer.send(frame(TEXT, text)).gets(TEXT, text);
        await peer.send(frame(BINARY, hex("ff00"))).gets(BINARY, hex("ff00"));
      });

      it("joins split output, drops CR, and sends an unfinished last line", async () => {
        const peer = await run(String.raw`printf 'a\r\n\303'; sleep 0.05; printf '\251\nlast'`);
        for (const text of ["a", "é", "last"]) await peer.gets(TEXT, text);
        await peer.closesWith(1000, { answer: true });
      });

      it("gives the variables and folder of HTTP commands", async () => {
        const script = 'echo "$PATH_INFO|$QUERY_STRING|$REMOTE_ADDR|$HTTP_X_A|$HTTP_PROXY|$(pwd)"';
        const peer = await run(script, { "X-A": "$(false)", Proxy: "x" });
        await peer.gets(TEXT, `/run|a=%20|127.0.0.1|$(false)||${site.folder}/store`);
      });

      it("starts nothing for another origin", async () => {
        assert.equal((await run("echo ran > foreign", { Origin: "http://other.test" })).status, 403);
        await (await run("true")).closesWith(1000, { answer: true });
        assert.equal(stored("foreign"), false);
      });

      it("closes with 1011 for a failure, and with 1009 for an endless line", async () => {
        const failing = await run("echo private >&2; printf cut; exit 3");
        assert.equal(await failing.closesWith(1011, { answer: true }), "the command failed");
        await site.logs("command: private");
        await (await run("head -c 9000000 /dev/zero")).closesWith(1009, { answer: true });
      });

      it("ends the command and its children when the peer leaves", async () => {
        const [clean, cut] = [await sleeperOn(site), await sleeperOn(site)];
        clean.peer.send(closeFrame(1000));
        cut.peer.socket.resetAndDestroy();
        await Promise.all([clean.ends(), cut.ends()]);
      });

      it("lets the command finish after a clean close, even if it has more to say", async () => {
        const peer = await run('last=$(cat); echo bye; head -c 1000000 /dev/zero; echo "$last" > last');
        peer.send(frame(TEXT, "words"), closeFrame(1000));
        await until("the last message to be stored", () => stored("last") === "words\n");
      });

      it("holds back a peer while the command does not read", async () => {
        const peer = await run("until [ -e go ]; do sleep 0.05; done; head -n 48 | wc -c | tr -d ' '");
        assert.ok((await peer.sendUntilHeld(frame(BINARY, Buffer.alloc(1 << 20)), 48)) < 48);
        fs.writeFileSync(`${site.folder}/store/go`, "");
        await peer.gets(TEXT, String(48 * (2 ** 20 + 1)));
      });

      it("holds back a command while the peer does not read", async () => {
        const peer = await run(
          "read go; for n in $(seq 60); do head -c 500000 /dev/zero; echo; printf . >> count; done",
        );
        peer.send(frame(TEXT)).socket.pause();
        assert.ok((await untilSteady(() => stored("count").length)) < 60);
        peer.socket.resume();
        for (let count = 0; count < 60; count++) await peer.gets(TEXT, Buffer.alloc(500_000));
        await peer.closesWith(1000, { answer: true });
      });

      it("waits to send the lines behind one that fills the buffer", async () => {
        const peer = await run(String.raw`read go; head -c 8000000 /dev/zero; printf '\na\nb'`);
        await sleep(300, peer.send(frame(TEXT)).socket.pause());
        peer.socket.resume();
        for (const text of [Buffer.alloc(8_000_000), "a", "b"]) await peer.gets(TEXT, text);
        await peer.closesWith(1000, { answer: true });
      });
    });
  });

  onEachRuntime("limits", (runtime) => {
    it("bound the number and the time, and a stop ends the rest", async (t) => {
      const site = await startSite(t, runtime, { config: { ...config, limits: { commands: 1, command_seconds: 2 } } });
      const first = await sleeperOn(site);
      assert.equal((await runOn(site, "true")).status, 503);
      assert.equal(await first.peer.closesWith(1011, { answer: true }), "the command took too long");
      await first.ends();
      const second = await sleeperOn(site);
      await Promise.all([site.stop("SIGTERM"), second.peer.closesWith(1001, { answer: true }), second.ends()]);
    });
  });
});
