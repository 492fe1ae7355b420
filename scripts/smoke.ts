// Shows that the binary needs nothing beside it: an empty folder, an empty PATH, and one fetch of each kind.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs/promises";
import os from "node:os";
import path from "node:path";
import process from "node:process";
import { hashSync } from "bcryptjs";
import { BINARY } from "./tasks/places.js";

const PAGE = "<h1>Smoke</h1>";
/** One red pixel. */
const PICTURE = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAIAAACQd1PeAAAADElEQVR4nGP4z8AAAAMBAQDJ/pLvAAAAAElFTkSuQmCC";
const STYLE = "p { color: red }\n".repeat(200);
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

/** Each of these takes a part of the runtime that trimming could remove, or that differs from system to system. */
async function checkParts(origin: string): Promise<void> {
  const send = (target: string, init: RequestInit = {}): Promise<Response> =>
    fetch(origin + target, { ...init, signal: AbortSignal.timeout(PATIENCE_MS) });
  const thumbnail = await send("/picture.png?format=thumbnail");
  expect("thumbnail", thumbnail.headers.get("content-type"), "image/webp");
  for (const coding of ["gzip", "br", "zstd"]) {
    const response = await send("/style.css", { headers: { "Accept-Encoding": coding } });
    expect(coding, (await response.text()) === STYLE && response.headers.get("content-encoding"), coding);
  }
  const headers = { Authorization: `Basic ${btoa("ann:secret")}` };
  expect("password", (await send("/drop/", { headers })).statusText, "OK");
  for (const body of ["first", "second"]) await send("/drop/note.txt", { method: "PUT", headers, body });
  expect("replacing a file", await (await send("/drop/note.txt", { headers })).text(), "second");
}

async function smoke(binary: string, folder: string, appPort: number | undefined): Promise<void> {
  const ports = freePorts();
  const server = {
    server_name: "Smoke",
    bind: "127.0.0.1",
    ports,
    domain_local: ["localhost"],
    path: { web_root: "www" },
    routes: {
      "localhost/drop": { root: "drop", files: { write: true }, auth: { users: { ann: hashSync("secret", 4) } } },
    },
    redirect_domain: { "127.0.0.1": ["", appPort] },
  };
  await fs.copyFile(binary, path.join(folder, BINARY));
  await Bun.write(path.join(folder, "config.json"), JSON.stringify({ smoke: server }));
  await Bun.write(path.join(folder, "www/index.html"), PAGE);
  await Bun.write(path.join(folder, "www/style.css"), STYLE);
  await Bun.write(path.join(folder, "www/picture.png"), Buffer.from(PICTURE, "base64"));
  await fs.mkdir(path.join(folder, "drop"));
  const program = Bun.spawn([path.join(folder, BINARY), "--data", "data"], {
    cwd: folder,
    // Windows has no sockets without SystemRoot.
    env: { PATH: "", HOME: folder, SystemRoot: process.env.SystemRoot },
    stdio: ["ignore", "inherit", "inherit"],
  });
  try {
    expect("HTTP", await eventually(program, () => fetchText(`http://localhost:${ports.open}/`)), PAGE);
    const root = await eventually(program, () => fs.readFile(path.join(folder, "data/ca/root.crt"), "utf8"));
    expect("HTTPS", await fetchText(`https://localhost:${ports.secure}/`, root), PAGE);
    expect("proxied WebSocket", await echoed(`ws://127.0.0.1:${ports.open}/`, "hello"), "app: hello");
    await checkParts(`http://localhost:${ports.open}`);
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
  await fs.rm(folder, { recursive: true, force: true, maxRetries: 5 });
}
