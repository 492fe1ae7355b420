// What a home serves: a browser's small requests, mostly signed in, and small uploads. One Portico answers all the former.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { BINARY, distFolder } from "../tasks/places.js";
import { alternate, type Bench, figure, printHeader, printRow, type Thresholds } from "./bench.ts";
import { BROWSER_HEADERS } from "./browser-headers.ts";
import { type Bar, drawChart } from "./chart.ts";
import { type Load, measure, type Sample } from "./h2load.ts";
import { LOAD_CORE, LOOPBACK, needTool, runLoad } from "./processes.ts";
import { type Running, type ServerName, start, toBestPeer } from "./servers.ts";

const IMAGE_BYTES = 8 * 1024;
const MAX_PEAK_MIB = 100;
const REST_SECONDS = 15;
const UPLOAD = { bytes: 4096, files: 1000, atOnce: 8, floor: 0.5, guard: 0.12 };

/** Its thresholds are ratios to the best peer in requests for each second of server CPU. */
interface Case extends Thresholds {
  readonly name: string;
  readonly origin: string;
  readonly peers: readonly ServerName[];
  /** Only Portico's requests have the cookie, and only it checks anything. */
  readonly signedIn?: true;
}

const FILES_ORIGIN = "https://files.test";
const PROXIES: ServerName[] = ["HAProxy", "nginx", "Caddy"];
const CASES: Case[] = [
  { name: "HTTP/2, file", origin: FILES_ORIGIN, peers: ["h2o", "nginx", "Caddy"], floor: 1, guard: 0.6 },
  { name: "HTTP/2, proxied", origin: "https://app.test", peers: PROXIES, floor: 1.1, guard: 0.7 },
  {
    name: "HTTP/2, proxied, signed in",
    origin: "https://private.test",
    peers: PROXIES,
    signedIn: true,
    floor: 1,
    guard: 0.6,
  },
  { name: "HTTP/1.1, proxied", origin: "http://app.test", peers: PROXIES, floor: 0.9, guard: 0.6 },
];

/** Uses an invitation as a browser does, and gives the cookie that opens private.test. */
function signIn(bench: Bench, { home, secure }: Running): string {
  const invite = ["invite", "ann", "--data", path.join(bench.folder, "data")];
  const link = execFileSync(path.join(distFolder(), BINARY), invite, {
    cwd: home,
    encoding: "utf8",
    stdio: "pipe",
  }).trim();
  const jar = path.join(home, "cookies");
  const flags = [
    "-fsSkL",
    "--noproxy",
    "*",
    "--connect-to",
    `::${LOOPBACK}:`,
    "-b",
    jar,
    "-c",
    jar,
    "-H",
    "Accept: text/html",
  ];
  const open = (...more: string[]): unknown =>
    execFileSync(needTool("curl", "curl"), [...flags, "-H", "Sec-Fetch-Mode: navigate", ...more]);
  open("-H", `Origin: ${new URL(link).origin}`, "-d", `password=${randomBytes(12).toString("hex")}`, link);
  open(`https://private.test:${secure}/image.jpg`);
  const [, name, value] = /private\.test\t.*\t(\S+-account)\t(\S+)/.exec(fs.readFileSync(jar, "utf8")) ?? [];
  return `cookie: ${name}=${value}`;
}

const charted = new Map<string, Bar[]>();

function report(name: string, servers: readonly Running[], samples: readonly Sample[], verdict: string): void {
  for (const [index, server] of servers.entries()) {
    const { rate = 0, perCpu = 0 } = samples[index] ?? {};
    const peakMiB = server.process.mebibytes("VmHWM");
    charted.set(name, [...(charted.get(name) ?? []), { server: server.name, perCpu, peakMiB }]);
    const figures = [rate, peakMiB, perCpu].map(figure);
    printRow(
      index === 0 ? name : "",
      server.name,
      ...figures,
      `${toBestPeer(perCpu, servers, samples).toFixed(2)}×`,
      index === 0 ? verdict : "",
    );
  }
}

async function runRequests(bench: Bench, root: string): Promise<[peak: number, rest: number]> {
  const { folder } = bench;
  const upstream = await start("nginx", { folder, root, core: LOAD_CORE });
  const to = `http://${LOOPBACK}:${upstream.open}`;
  const routes = { "files.test": { root }, "app.test": to, "private.test": { to, auth: { allow: ["@family"] } } };
  const accounts = { host: "id.test", users: { ann: ["family"] } };
  const portico = await start("Portico", { folder, root, config: { routes, accounts } });
  const cookie = signIn(bench, portico);
  for (const { name, origin, peers, signedIn, ...thresholds } of CASES.filter((each) => bench.wants(each.name))) {
    const servers = [portico];
    for (const peer of peers)
      servers.push(await start(peer, { folder, root, upstream: origin === FILES_ORIGIN ? undefined : upstream.open }));
    const loadOf = (server: Running): Load => ({
      url: `${origin}/image.jpg`,
      bytes: IMAGE_BYTES,
      flags: origin.startsWith("https:") ? ["-c8", "-m8"] : ["-c64"],
      headers: signedIn && server === portico ? [...BROWSER_HEADERS, cookie] : BROWSER_HEADERS,
    });
    const [first] = await alternate(1, servers, (server) => measure(server, loadOf(server), 2));
    const samples = await alternate(Math.min(bench.rounds, 5), servers, (server) =>
      measure(server, loadOf(server), 2 * bench.seconds),
    );
    const [ratio = 0, cold = 0] = [samples[0], first].map((sample) =>
      toBestPeer(sample?.perCpu ?? 0, servers, samples),
    );
    report(name, servers, samples, `${bench.judgeRatio(name, ratio, thresholds)}; the first 2 s: ${cold.toFixed(2)}×`);
    for (const peer of servers.slice(1)) await peer.process.stop();
  }
  const peak = portico.process.mebibytes("VmHWM");
  await Bun.sleep(REST_SECONDS * 1000);
  const rest = portico.process.mebibytes("VmRSS");
  await portico.process.stop();
  await upstream.process.stop();
  return [peak, rest];
}

/** Each run makes new files, as a phone's backup or a sync client does. */
async function upload(server: Running, body: string): Promise<Sample> {
  const url = `http://${LOOPBACK}:${server.open}/${randomBytes(4).toString("hex")}-[1-${UPLOAD.files}].jpg`;
  const flags = [
    "-s",
    "--noproxy",
    "*",
    "-Z",
    "--parallel-immediate",
    "--parallel-max",
    String(UPLOAD.atOnce),
    "-H",
    "Expect:",
  ];
  const [before, began] = [server.process.cpuSeconds(), performance.now()];
  const output = await runLoad([needTool("curl", "curl"), ...flags, "-w", "=%{http_code}\n", "-T", body, url], 30);
  const [cpu, ms] = [server.process.cpuSeconds() - before, performance.now() - began];
  if (output.match(/=201$/gm)?.length !== UPLOAD.files)
    throw new Error(`${server.name} failed an upload:\n${output.slice(0, 500)}`);
  return { rate: UPLOAD.files / (ms / 1000), perCpu: UPLOAD.files / cpu };
}

async function runUploads(bench: Bench, name: string): Promise<void> {
  const { folder } = bench;
  const body = path.join(folder, "upload");
  fs.writeFileSync(body, randomBytes(UPLOAD.bytes));
  const servers: Running[] = [];
  for (const each of ["Portico", "rclone"] as const)
    servers.push(
      await start(each, {
        folder,
        root: fs.mkdtempSync(path.join(folder, "uploads-")),
        config: { files: { write: true } },
      }),
    );
  await alternate(1, servers, (server) => upload(server, body));
  const samples = await alternate(Math.min(bench.rounds, 5), servers, (server) => upload(server, body));
  const perCpu = samples[0]?.perCpu ?? 0;
  report(name, servers, samples, bench.judgeRatio(name, toBestPeer(perCpu, servers, samples), UPLOAD));
  for (const { process } of servers) await process.stop();
}

export async function run(bench: Bench): Promise<void> {
  const root = path.join(bench.folder, "photos");
  fs.mkdirSync(root);
  fs.writeFileSync(path.join(root, "image.jpg"), randomBytes(IMAGE_BYTES));
  printHeader("Case", "Server", "Requests/s", "Peak MiB", "Requests per CPU second", "To the best peer", "Floor");
  const [peak, rest] = await runRequests(bench, root);
  if (bench.wants("PUT of 4 KiB")) await runUploads(bench, "PUT of 4 KiB");
  if (bench.chart !== undefined) fs.writeFileSync(bench.chart, drawChart(charted));
  console.log(
    `\nPortico's peak over the requests is ${figure(peak)} MiB: as a ratio of ${MAX_PEAK_MIB} MiB to it, ${bench.judgeRatio("peak memory", MAX_PEAK_MIB / peak, { floor: 1, guard: 0.75 })}. ${REST_SECONDS} s later it has ${figure(rest)} MiB.`,
  );
}
