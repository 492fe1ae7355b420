// Shows that the binary needs nothing beside it: an empty folder, an empty PATH, and one fetch of each kind.
import assert from "node:assert/strict";
import fs from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import process from "node:process";
import { BINARY } from "./tasks/places.js";

const PAGE = "<h1>Smoke</h1>";
const PATIENCE_MS = 15_000;

function freePorts(): { open: number; secure: number } {
  const listen = () => Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data() {} } });
  const [open, secure] = [listen(), listen()];
  const ports = { open: open.port, secure: secure.port };
  open.stop(true);
  secure.stop(true);
  return ports;
}

async function fetchText(url: string, ca?: string): Promise<string> {
  const response = await fetch(url, { tls: { ca }, signal: AbortSignal.timeout(PATIENCE_MS) });
  assert.equal(response.status, 200, url);
  return response.text();
}

/** Tries again while the program is starting. */
async function eventually<Value>(program: Bun.Subprocess, attempt: () => Promise<Value>): Promise<Value> {
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      assert.equal(program.exitCode ?? program.signalCode, null, "The binary has ended");
      if (Date.now() > deadline) throw error;
      await Bun.sleep(25);
    }
  }
}

function echoed(url: string, message: string): Promise<unknown> {
  const socket = new WebSocket(url);
  return new Promise((resolve, reject) => {
    setTimeout(() => reject(new Error(`${url} did not answer`)), PATIENCE_MS).unref();
    socket.onopen = () => socket.send(message);
    socket.onmessage = ({ data }) => resolve(data);
    socket.onclose = ({ code, reason }) => reject(new Error(`${url} closed: ${code} ${reason}`));
  }).finally(() => socket.close());
}

function expect(what: string, actual: unknown, wanted: string): void {
  assert.equal(actual, wanted, what);
  console.log(`ok ${what}`);
}

async function smoke(binary: string, folder: string, appPort: number | undefined): Promise<void> {
  const ports = freePorts();
  const server = {
    server_name: "Smoke",
    bind: "127.0.0.1",
    ports,
    domain_local: ["localhost"],
    path: { web_root: "www" },
    redirect_domain: { "127.0.0.1": ["", appPort] },
  };
  await fs.copyFile(binary, path.join(folder, BINARY));
  await Bun.write(path.join(folder, "config.json"), JSON.stringify({ smoke: server }));
  await Bun.write(path.join(folder, "www/index.html"), PAGE);
  const program = Bun.spawn([path.join(folder, BINARY), "--data", "data"], {
    cwd: folder,
    env: { PATH: "", HOME: folder },
    stdio: ["ignore", "inherit", "inherit"],
  });
  try {
    expect("HTTP", await eventually(program, () => fetchText(`http://localhost:${ports.open}/`)), PAGE);
    const root = await eventually(program, () => fs.readFile(path.join(folder, "data/ca/root.crt"), "utf8"));
    expect("HTTPS", await fetchText(`https://localhost:${ports.secure}/`, root), PAGE);
    expect("proxied WebSocket", await echoed(`ws://127.0.0.1:${ports.open}/`, "hello"), "app: hello");
  } finally {
    program.kill("SIGKILL");
    await program.exited;
  }
}

const binary = process.argv[2];
assert.ok(binary, "Usage: bun scripts/smoke.ts BINARY");
const app = Bun.serve({
  hostname: "127.0.0.1",
  port: 0,
  fetch: (request, server) => (server.upgrade(request) ? undefined : new Response(null, { status: 426 })),
  websocket: { message: (socket, message) => void socket.send(`app: ${message}`) },
});
const folder = await fs.mkdtemp(path.join(os.tmpdir(), "portico-smoke-"));
try {
  await smoke(binary, folder, app.port);
} finally {
  void app.stop(true);
  await fs.rm(folder, { recursive: true, force: true });
}
