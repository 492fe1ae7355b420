import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import dgram from "node:dgram";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import os from "node:os";
import { it } from "node:test";
import {
  cli,
  freePort,
  freeUdpPort,
  listen,
  needsTool,
  onEachRuntime,
  runTool,
  startSite,
  startTool,
  tempFolder,
  until,
} from "../support/index.js";
import { needsKnot, startKnot } from "../support/knot.js";
import { findTool } from "../support/tools.js";

/** It speaks first, echoes, and has the last word after a half-close. */
const app = await listen(
  net.createServer({ allowHalfOpen: true }, (socket) => {
    socket.on("error", () => {}).write("hello;");
    socket.on("end", () => socket.end("bye;")).pipe(socket, { end: false });
  }),
);
const dead = await freePort();

async function udpSocket(t, address = "127.0.0.1") {
  const socket = Object.assign(dgram.createSocket("udp4"), { got: [] });
  t.after(() => socket.close());
  socket.on("message", (bytes, from) => socket.got.push({ text: String(bytes), ...from }));
  await once(socket.bind(0, address), "listening");
  return socket;
}

async function udpApp(t, name = "") {
  const socket = await udpSocket(t);
  return socket.on("message", (bytes, from) => socket.send(name + bytes, from.port, from.address));
}

/** Sends until it is answered, as any client of UDP has to. */
async function ask(socket, text, port, address = "127.0.0.1") {
  socket.got.length = 0;
  await until(`an answer to ${text}`, () => socket.got.length > 0 || void socket.send(text, port, address));
  return socket.got[0];
}

onEachRuntime("forward_ports", (runtime) => {
  it("passes TCP to a live app of a pool, for allowed addresses, until a reload forbids it", async (t) => {
    const [port, down] = [await freePort(), await freePort()];
    const forward_ports = {
      [port]: { to: [dead, app.port, dead], allow_ip: ["127.0.0.1", "127.0.0.3"] },
      [down]: dead,
    };
    const site = await startSite(t, runtime, { config: { forward_ports, block_list: { ip: ["127.0.0.3"] } } });
    const wire = await site.wire({ port, allowHalfOpen: true }).sees("hello;");
    assert.equal((await wire.end("a").closes()).text, "hello;abye;");
    for (const options of [{ port, localAddress: "127.0.0.2" }, { port, localAddress: "127.0.0.3" }, { port: down }])
      assert.equal((await site.wire(options).closes()).text, "");
    await site.logs(new RegExp(`:${port} TCP localhost:${app.port} 200`));
    await site.logs(/could not be passed on: .*ECONNREFUSED/);
    assert.match((await site.request("/_portico/metrics")).text, new RegExp(`"port ${port}".* 1$`, "m"));
    const kept = await site.wire({ port }).sees("hello;");
    await site.reconfigure({ server_name: "Other" });
    await kept.send("still").sees("still");
    await site.reconfigure({ forward_ports: { [port]: { to: app.port, allow_ip: ["127.0.0.2"] } } });
    await kept.closes();
  });

  it("keeps a UDP flow for each client, within the limits, and follows a reload", async (t) => {
    const [port, first, second] = [await freeUdpPort(), await udpApp(t, "1"), await udpApp(t, "2")];
    const to = (socket) => ({ [`${port}/udp`]: { to: socket.address().port, allow_ip: ["127.0.0.1"] } });
    const config = { bind: ["127.0.0.1", "127.0.0.4"], forward_ports: to(first), limits: { connections: 6 } };
    const site = await startSite(t, runtime, { config });
    const [lasting, stranger] = [await udpSocket(t), await udpSocket(t, "127.0.0.2")];
    stranger.send("secret", port, "127.0.0.1");
    for (const text of ["a", "b"]) assert.equal((await ask(lasting, text, port, "127.0.0.4")).address, "127.0.0.4");
    for (let count = 0; count < 10; count++) {
      const brief = await udpSocket(t);
      brief.send(`${count}`, port, "127.0.0.1");
      assert.equal(String((await once(brief, "message"))[0]), `1${count}`);
    }
    await ask(lasting, "c", port, "127.0.0.4");
    assert.equal(new Set(first.got.filter(({ text }) => /^[abc]$/.test(text)).map((each) => each.port)).size, 1);
    assert.ok(!first.got.some(({ text }) => text === "secret"));
    assert.match((await site.request("/_portico/metrics")).text, /^portico_connections\S* 5$/m);
    await site.reconfigure({ forward_ports: to(second), limits: { idle_seconds: 1 } });
    assert.equal((await ask(lasting, "d", port)).text, "2d");
    await until("the flows to end", async () =>
      /^portico_connections\S* 1$/m.test((await site.request("/_portico/metrics")).text),
    );
  });

  it("carries Knot's DNS over both, with two workers", needsKnot(), async (t) => {
    const [port, { server }] = [await freeUdpPort(), await startKnot({ "zone.test": "www A 192.0.2.7" })];
    await startSite(t, runtime, {
      args: ["--workers", "2"],
      config: { forward_ports: { [port]: server, [`${port}/udp`]: server } },
    });
    for (const flag of ["+notcp", "+tcp"]) {
      const dig = () => runTool("kdig", ["@127.0.0.1", "-p", port, flag, "+short", "+time=1", "www.zone.test"]);
      await until(`an answer with ${flag}`, async () => (await dig()).stdout === "192.0.2.7\n");
    }
  });

  const needsSsh = {
    ...needsTool("sshd", "apt-get install openssh-server"),
    ...needsTool("ssh", "apt-get install openssh-client"),
  };
  it("carries ssh through the tunnel, to the ports that home has", needsSsh, async (t) => {
    const [port, other, sshPort, key, token] = [
      await freePort(),
      await freePort(),
      await freePort(),
      `${tempFolder()}/key`,
      "t".repeat(16),
    ];
    await runTool("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", key]);
    if (process.getuid() === 0) fs.mkdirSync("/run/sshd", { recursive: true });
    const options = [
      `ListenAddress=127.0.0.1:${sshPort}`,
      `HostKey=${key}`,
      `AuthorizedKeysFile=${key}.pub`,
      "StrictModes=no",
      "PidFile=none",
    ];
    const sshd = startTool("sshd", ["-De", "-f/dev/null", ...options.map((each) => `-o${each}`)]);
    await until(
      () => `${findTool("sshd")}: ${sshd.output}`,
      () => /listening/.test(sshd.output),
    );
    const relay = await startSite(t, runtime, {
      config: {
        domain_local: ["127.0.0.1"],
        agents: { home: { token } },
        forward_ports: { [port]: "agent://home", [other]: "agent://home" },
      },
    });
    const tunnel = { to: `wss://127.0.0.1:${relay.ports.secure}`, name: "home", token, ca: relay.rootPath };
    const home = await startSite(t, runtime, {
      config: { bind: "127.0.0.4", tunnel, forward_ports: { [port]: sshPort } },
    });
    await relay.logs(/has connected/);
    const input = randomBytes(4 << 20).toString("hex");
    const flags = [
      "-F/dev/null",
      "-oStrictHostKeyChecking=no",
      "-oUserKnownHostsFile=/dev/null",
      "-b",
      "127.0.0.9",
      "-i",
      key,
      "-p",
      port,
    ];
    const { stdout, stderr } = await runTool("ssh", [...flags, `${os.userInfo().username}@127.0.0.1`, "cat"], {
      input,
    });
    assert.ok(stdout === input, stderr);
    await home.logs(new RegExp(`127\\.0\\.0\\.9 .*:${port} TCP`));
    assert.equal((await relay.wire({ port: other }).closes()).text, "");
    await home.logs(`port ${other} is not in forward_ports`);
  });

  it("explains mistakes", async () => {
    const check = (forward_ports) =>
      cli(runtime, ["check"], { cwd: tempFolder({ "config.json": JSON.stringify({ a: { forward_ports } }) }) });
    for (const [given, wanted] of [
      [{ "53/udp": "nas.test:53" }, /port 53\/udp +forward to nas.test:53/],
      [{ 2222: "nas.test" }, /Write it like 22 or/],
      [{ "20-21": 21 }, /is not a port/],
      [{ 8080: "nas.test:80" }, /has port 8080 for HTTP/],
      [{ 2222: 2222 }, /would loop/],
      [{ 2222: 8080 }, /would loop/],
      [{ "53/udp": "unix:/a" }, /UDP can't go to/],
      [{ 22: "agent://home" }, /there is no agent/],
    ])
      assert.match((await check(given)).output, wanted);
  });
});
