import fs from "node:fs";
import path from "node:path";
import { distFolder } from "../tasks/places.js";
import { alternate, type Bench, figure, printHeader, printRow } from "./bench.ts";
import { withPage } from "./browser.ts";
import { freePort, LOAD_CORE, LOOPBACK, needTool, Pinned, runLoad, SERVER_CORE } from "./processes.ts";
import { type Running, start } from "./servers.ts";

/** A guard: the runtime lets its heap grow to about twice what the sockets keep. */
const IDLE = { sockets: 10_000, maxMiB: 85 };
const FETCHES = 1000;
const ECHOES = {
  Portico: ["bun", "portico"],
  "ws on Node": ["node", "ws"],
  "Bun.serve": ["bun", "bun"],
  "Portico on Node": ["node", "portico"],
};

async function startEcho(bench: Bench, name: keyof typeof ECHOES, core = SERVER_CORE): Promise<Running> {
  const [runtime, kind = ""] = ECHOES[name];
  const port = await freePort();
  const program = [
    runtime === "bun" ? process.execPath : needTool("node", "nodejs"),
    path.join(import.meta.dirname, "echo-server.js"),
  ];
  const args = [kind, String(port), path.join(distFolder(), "index.js"), path.join(bench.folder, "data")];
  return {
    name,
    process: await new Pinned(core, [...program, ...args]).listensOn(port),
    open: port,
    secure: port,
    home: bench.folder,
  };
}

function load(server: Running, connections: number, bytes: number, seconds: number): Promise<string> {
  const args = [server.open, connections, bytes, seconds].map(String);
  return runLoad([process.execPath, path.join(import.meta.dirname, "echo-load.ts"), ...args], seconds);
}

/** The first server is ours, and the second the peer to compare with. */
async function compare(bench: Bench, name: string, servers: Running[], bytes: number, floor: number): Promise<void> {
  const measure = async (server: Running): Promise<Record<"rate" | "perCpu", number>> => {
    const before = server.process.cpuSeconds();
    const echoes = Number(await load(server, 64, bytes, bench.seconds));
    return { rate: echoes / bench.seconds, perCpu: echoes / (server.process.cpuSeconds() - before) };
  };
  await alternate(2, servers, measure);
  const samples = await alternate(bench.rounds, servers, measure);
  for (const [index, { rate, perCpu }] of samples.entries()) {
    const ratio = perCpu / (samples[1]?.perCpu ?? Number.NaN);
    const verdict = index === 0 ? bench.judgeRatio(name, ratio, { floor }) : "";
    printRow(
      index === 0 ? name : "",
      servers[index]?.name ?? "",
      figure(rate),
      figure(perCpu),
      `${ratio.toFixed(2)}×`,
      verdict,
    );
  }
  for (const server of servers) await server.process.stop();
}

async function idleSockets(bench: Bench): Promise<void> {
  const server = await startEcho(bench, "Portico");
  await load(server, 1, 64, 0.1);
  const before = server.process.mebibytes("VmRSS");
  let peak = before;
  const watch = setInterval(() => {
    peak = Math.max(peak, server.process.mebibytes("VmRSS"));
  }, 100);
  await load(server, IDLE.sockets, 0, 2).finally(() => clearInterval(watch));
  const verdict = bench.judge("idle sockets", peak - before < IDLE.maxMiB);
  console.log(
    `\n${figure(IDLE.sockets)} idle sockets add at most ${figure(peak - before)} MiB: a guard at ${IDLE.maxMiB} ${verdict}.`,
  );
  await server.process.stop();
}

async function browserFetches(bench: Bench): Promise<void> {
  const root = path.join(bench.folder, "fetches");
  fs.mkdirSync(root);
  for (let index = 0; index < FETCHES; index++)
    fs.writeFileSync(path.join(root, `${index}.txt`), String(index).padEnd(1024));
  const server = await start("Portico", { folder: bench.folder, root });
  const script = (fetcher: string): string => `(async () => {
    globalThis.link ??= await (await import("/_portico/client.js")).connect("/_portico/socket");
    const began = performance.now();
    await Promise.all(Array.from({ length: ${FETCHES} }, async (_, index) => {
      if (Number(await (await ${fetcher}("/" + index + ".txt", { cache: "no-store" })).text()) !== index) throw new Error("a wrong body");
    }));
    return { ms: performance.now() - began };
  })()`;
  const [socket, plain] = await withPage(async (page) => {
    await page.goto(`http://${LOOPBACK}:${server.open}/0.txt`);
    return alternate(Math.min(bench.rounds, 5), ["link.fetch", "fetch"], (fetcher) =>
      page.evaluate<{ ms: number }>(script(fetcher)),
    );
  });
  console.log(
    `\n${figure(FETCHES)} fetches of 1 KiB in Chromium take ${figure(socket?.ms ?? 0)} ms over one socket, and ${figure(plain?.ms ?? 0)} ms with plain \`fetch\`.`,
  );
  await server.process.stop();
}

export async function run(bench: Bench): Promise<void> {
  printHeader("Case", "Server", "Messages/s", "Messages per CPU second", "To the peer", "Floor");
  for (const [name, bytes] of [
    ["echo 64 B", 64],
    ["echo 16 KiB", 16_384],
  ] as const) {
    if (!bench.wants(name)) continue;
    const servers: Running[] = [];
    for (const each of Object.keys(ECHOES)) servers.push(await startEcho(bench, each as keyof typeof ECHOES));
    await compare(bench, name, servers, bytes, 1.5);
  }
  if (bench.wants("proxied 64 B")) {
    const upstream = await startEcho(bench, "Bun.serve", LOAD_CORE);
    const job = { folder: bench.folder, root: bench.folder, upstream: upstream.open };
    await compare(bench, "proxied 64 B", [await start("Portico", job), await start("nginx", job)], 64, 0.85);
    await upstream.process.stop();
  }
  if (bench.wants("idle")) await idleSockets(bench);
  if (bench.wants("fetches")) await browserFetches(bench);
}
