import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { alternate, type Bench, figure, printHeader, printRow, type Thresholds } from "./bench.ts";
import { freePort, LOAD_CORE, LOOPBACK, needTool, Pinned, runLoad } from "./processes.ts";
import { type Running, type ServerName, start, toBestPeer } from "./servers.ts";

const MANY = 10_000;
const SIZES = { small: 1024, medium: 100 * 1024, large: 64 * 1024 * 1024 };
const UPLOADS = 6;
const MAX_LOG_COST = 0.15;

/** Its thresholds are ratios to nginx in requests for each second of server CPU. */
interface Case extends Thresholds {
  readonly name: string;
  readonly file: keyof typeof SIZES;
  readonly tls?: true;
  readonly proxied?: true;
  readonly many?: true;
  /** Portico has this many more routes on the host, every tenth of them guarded. */
  readonly routes?: number;
  readonly reconnects?: true;
  readonly uploads?: true;
  readonly also?: readonly ServerName[];
}

const RUNTIMES: ServerName[] = ["Portico on Node", "Portico on Deno"];
const CASES: Case[] = [
  { name: "1 KiB file", file: "small", floor: 1.15, guard: 0.8, also: ["Portico, log on", ...RUNTIMES] },
  { name: "1 KiB file, among 1,000 routes", file: "small", routes: 1000, guard: 0.8 },
  { name: "1 KiB file, TLS", file: "small", tls: true, floor: 1.1, guard: 0.85 },
  { name: "proxied 1 KiB", file: "small", proxied: true, floor: 0.85, guard: 0.65, also: RUNTIMES },
  { name: "proxied 1 KiB, among 1,000 routes", file: "small", proxied: true, routes: 1000, guard: 0.6 },
  { name: "proxied 1 KiB, TLS", file: "small", proxied: true, tls: true, floor: 0.9, guard: 0.7 },
  { name: "64 MiB file", file: "large", guard: 0.6, also: RUNTIMES },
  { name: "64 MiB file, TLS", file: "large", tls: true, floor: 1.3, guard: 0.75 },
  { name: "100 KiB file", file: "medium", floor: 1 },
  { name: "10,000 files of 1 KiB", file: "small", many: true },
  { name: "new connections", file: "small", reconnects: true, guard: 0.55 },
  { name: "new connections, TLS", file: "small", reconnects: true, tls: true },
  { name: "proxied 64 MiB", file: "large", proxied: true, floor: 1.1 },
  { name: "proxied 64 MiB upload", file: "large", proxied: true, uploads: true },
  { name: "proxied 64 MiB upload, TLS", file: "large", proxied: true, uploads: true, tls: true },
];

type Sample = Record<"rate" | "p99" | "perCpu", number>;

function makeFiles(root: string): void {
  fs.mkdirSync(path.join(root, "many"), { recursive: true });
  for (const [name, size] of Object.entries(SIZES)) fs.writeFileSync(path.join(root, name), randomBytes(size));
  for (let number = 1; number <= MANY; number++)
    fs.copyFileSync(path.join(root, "small"), path.join(root, `many/${number}`));
}

function urlOf(server: Running, { tls, many, file }: Case): string {
  return `${tls ? "https" : "http"}://${LOOPBACK}:${tls ? server.secure : server.open}/${many ? "many/" : file}`;
}

/** wrk compares every small body. Large ones are counted by their bytes there, and compared here. */
async function checkLargeBody(url: string, file: string): Promise<void> {
  const headers = { "Accept-Encoding": "identity" };
  const response = await fetch(url, { headers, tls: { rejectUnauthorized: false }, keepalive: false });
  if (!fs.readFileSync(file).equals(new Uint8Array(await response.arrayBuffer())))
    throw new Error(`${url} gave a wrong body`);
}

/** An app that reads each body, and answers with its length. */
function startSink(): Promise<Pinned & { port: number }> {
  const serve = `Bun.serve({ hostname: "${LOOPBACK}", port: process.argv[1], maxRequestBodySize: 2 ** 30, async fetch({ body }) {
    let length = 0;
    for await (const piece of body) length += piece.length;
    return new Response(length + "\\n");
  } })`;
  return freePort().then(async (port) =>
    Object.assign(await new Pinned(LOAD_CORE, [process.execPath, "-e", serve, String(port)]).listensOn(port), { port }),
  );
}

async function measureUploads(server: Running, test: Case, root: string): Promise<Sample> {
  const urls = Array.from({ length: UPLOADS }, () => ["-T", path.join(root, test.file), urlOf(server, test)]).flat();
  const [before, began] = [server.process.cpuSeconds(), performance.now()];
  const output = await runLoad(
    [needTool("curl", "curl"), "-sSk", "--http1.1", "--noproxy", "*", "-H", "Expect:", ...urls],
    10,
  );
  const [cpu, ms] = [server.process.cpuSeconds() - before, performance.now() - began];
  if (output !== `${SIZES[test.file]}\n`.repeat(UPLOADS))
    throw new Error(`${server.name} failed "${test.name}":\n${output}`);
  return { rate: UPLOADS / (ms / 1000), p99: Number.NaN, perCpu: UPLOADS / cpu };
}

async function measure(server: Running, test: Case, root: string, seconds: number): Promise<Sample> {
  if (test.uploads) return measureUploads(server, test, root);
  const large = test.file === "large";
  const [url, file] = [urlOf(server, test), path.join(root, test.file)];
  const headers = test.reconnects ? ["Connection: close"] : [];
  const flags = [`-c${large ? 4 : 64}`, `-d${seconds}`, ...headers.flatMap((header) => ["-H", header])];
  const script = [
    "-s",
    path.join(import.meta.dirname, "wrk.lua"),
    url,
    "--",
    large ? "" : file,
    String(test.many ? MANY : 0),
  ];
  const before = server.process.cpuSeconds();
  const output = await runLoad([needTool("wrk", "wrk"), "-t1", "--timeout", "20", ...flags, ...script], seconds);
  const cpu = server.process.cpuSeconds() - before;
  const result: Record<"requests" | "bytes" | "micros" | "p99" | "failed", number> = JSON.parse(
    output.slice(output.lastIndexOf("{")),
  );
  if (result.failed > 0 || result.requests === 0 || result.bytes < result.requests * SIZES[test.file]) {
    throw new Error(`${server.name} failed "${test.name}":\n${output}`);
  }
  if (large) await checkLargeBody(url, file);
  // Downloads that the end of the run cut short count for their share.
  const requests = large ? result.bytes / SIZES.large : result.requests;
  return { rate: requests / (result.micros / 1e6), p99: result.p99 / 1000, perCpu: requests / cpu };
}

function verdict(bench: Bench, test: Case, name: string, toNginx: number, toPortico: number): string {
  if (name === "Portico") return bench.judgeRatio(test.name, toNginx, test);
  if (name !== "Portico, log on") return "";
  return `costs ${figure((1 - toPortico) * 100)}%, ${bench.judge("the log's cost", 1 - toPortico < MAX_LOG_COST)}`;
}

function manyRoutes(count: number, upstream: number): object {
  const route = (at: number): object => ({ to: upstream, ...(at % 10 === 0 && { auth: { allow_ip: ["192.0.2.1"] } }) });
  return { routes: Object.fromEntries(Array.from({ length: count }, (_, at) => [`${LOOPBACK}/app${at}`, route(at)])) };
}

async function runCase(bench: Bench, test: Case, root: string, upstream: number): Promise<void> {
  const servers: Running[] = [];
  for (const name of ["Portico", "nginx", test.proxied ? "HAProxy" : "h2o", "Caddy", ...(test.also ?? [])] as const) {
    const config = manyRoutes(test.routes ?? 0, upstream);
    const server = await start(name, { folder: bench.folder, root, config, upstream: test.proxied && upstream });
    await measure(server, test, root, 2);
    servers.push(server);
  }
  // In a short run, the opening handshakes would count for more than the requests.
  const [rounds, seconds] =
    test.tls && !test.reconnects ? [Math.ceil(bench.rounds / 3), bench.seconds * 6] : [bench.rounds, bench.seconds];
  const samples = await alternate(rounds, servers, (server) => measure(server, test, root, seconds));
  const [portico, nginx] = samples as [Sample, Sample];
  for (const [index, { name, process }] of servers.entries()) {
    const { rate, p99, perCpu } = samples[index] as Sample;
    const ratio = perCpu / nginx.perCpu;
    const figures = [rate, p99, process.mebibytes("VmHWM"), perCpu].map(figure);
    printRow(
      index === 0 ? test.name : "",
      name,
      ...figures,
      ...[toBestPeer(perCpu, servers, samples), ratio].map((each) => `${each.toFixed(2)}×`),
      verdict(bench, test, name, ratio, perCpu / portico.perCpu),
    );
    await process.stop();
  }
}

export async function run(bench: Bench): Promise<void> {
  const root = path.join(bench.folder, "www");
  makeFiles(root);
  const upstream = await start("nginx", { folder: bench.folder, root, core: LOAD_CORE });
  printHeader(
    "Case",
    "Server",
    "Requests/s",
    "p99, ms",
    "Peak MiB",
    "Requests per CPU second",
    "To the best peer",
    "To nginx",
    "Floor",
  );
  const sink = await startSink();
  for (const test of CASES)
    if (bench.wants(test.name)) await runCase(bench, test, root, test.uploads ? sink.port : upstream.open);
  await sink.stop();
  await upstream.process.stop();
}
