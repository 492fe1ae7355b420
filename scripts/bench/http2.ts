import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { alternate, type Bench, figure, printHeader, printRow } from "./bench.ts";
import { BROWSER_HEADERS } from "./browser-headers.ts";
import { LOAD_CORE, LOOPBACK, needTool, runLoad } from "./processes.ts";
import { type Running, start } from "./servers.ts";

const FILES = { "image.jpg": 8 * 1024, "video.mp4": 64 << 20 };

interface Case {
  readonly name: string;
  readonly file: keyof typeof FILES;
  readonly proxied?: true;
  /** The least ratio to nginx in requests for each second of server CPU. */
  readonly floor: number;
}

const CASES: Case[] = [
  { name: "8 KiB image", file: "image.jpg", floor: 1.3 },
  { name: "proxied 8 KiB image", file: "image.jpg", proxied: true, floor: 1.1 },
  { name: "64 MiB file", file: "video.mp4", floor: 1.2 },
];

async function measure(server: Running, { file }: Case, seconds: number): Promise<Record<"rate" | "perCpu", number>> {
  const large = file === "video.mp4";
  const flags = [...(large ? ["-c4", "-m1"] : ["-c8", "-m8"]), ...BROWSER_HEADERS.flatMap((header) => ["-H", header])];
  const url = `https://${LOOPBACK}:${server.secure}/${file}`;
  const before = server.process.cpuSeconds();
  const output = await runLoad([needTool("h2load", "nghttp2-client"), ...flags, "-D", String(seconds), url], seconds);
  const cpu = server.process.cpuSeconds() - before;
  const [, succeeded, failed] = /(\d+) succeeded, (\d+) failed, 0 errored/.exec(output) ?? [];
  const bodies = Number(/\((\d+)\) data/.exec(output)?.[1]) / FILES[file];
  const isHttp2 = /Application protocol: h2\b/.test(output);
  if (
    failed !== "0" ||
    !(bodies >= Number(succeeded) && bodies > 0) ||
    !isHttp2 ||
    !/ 0 3xx, 0 4xx, 0 5xx/.test(output)
  ) {
    throw new Error(`${server.name} failed over HTTP/2:\n${output}`);
  }
  // Downloads that the end of the run cut short count for their share.
  const requests = large ? bodies : Number(succeeded);
  return { rate: requests / seconds, perCpu: requests / cpu };
}

async function runCase(bench: Bench, test: Case, root: string, upstream: number): Promise<void> {
  const servers: Running[] = [];
  for (const name of ["Portico", "nginx", "Caddy", "Portico on Node", "Portico on Deno"] as const)
    servers.push(await start(name, { folder: bench.folder, root, upstream: test.proxied && upstream }));
  await alternate(1, servers, (server) => measure(server, test, 2));
  const samples = await alternate(Math.min(bench.rounds, 5), servers, (server) =>
    measure(server, test, 2 * bench.seconds),
  );
  for (const [index, { name, process }] of servers.entries()) {
    const { rate = 0, perCpu = 0 } = samples[index] ?? {};
    const ratio = perCpu / (samples[1]?.perCpu ?? Number.NaN);
    const verdict = index === 0 ? `${test.floor}× ${bench.judge(`HTTP/2, ${test.name}`, ratio >= test.floor)}` : "";
    const figures = [rate, process.mebibytes("VmHWM"), perCpu].map(figure);
    printRow(index === 0 ? test.name : "", name, ...figures, `${ratio.toFixed(2)}×`, verdict);
    await process.stop();
  }
}

export async function run(bench: Bench): Promise<void> {
  const root = path.join(bench.folder, "http2");
  fs.mkdirSync(root);
  for (const [name, size] of Object.entries(FILES)) fs.writeFileSync(path.join(root, name), randomBytes(size));
  const upstream = await start("nginx", { folder: bench.folder, root, core: LOAD_CORE });
  printHeader("Case", "Server", "Requests/s", "Peak MiB", "Requests per CPU second", "To nginx", "Floor");
  for (const test of CASES) if (bench.wants(test.name)) await runCase(bench, test, root, upstream.open);
  await upstream.process.stop();
}
