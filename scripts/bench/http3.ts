import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { alternate, type Bench, figure, printHeader, printRow, type Thresholds } from "./bench.ts";
import { LOOPBACK, runLoad } from "./processes.ts";
import { type Running, start, toBestPeer } from "./servers.ts";

interface Case extends Thresholds {
  readonly name: string;
  readonly bytes: number;
  readonly atOnce: number;
}

const CASES: Case[] = [
  { name: "HTTP/3, 8 KiB file", bytes: 8 * 1024, atOnce: 64, floor: 1.5 },
  { name: "HTTP/3, 64 MiB file", bytes: 64 << 20, atOnce: 2 },
];

async function measure(
  server: Running,
  test: Case,
  root: string,
  seconds: number,
): Promise<Record<"rate" | "perCpu", number>> {
  const args = [
    `https://${LOOPBACK}:${server.secure}/${test.bytes}`,
    path.join(root, `${test.bytes}`),
    `${test.atOnce}`,
    `${seconds}`,
  ];
  const [before, began] = [server.process.cpuSeconds(), performance.now()];
  const requests = Number(
    await runLoad([process.execPath, path.join(import.meta.dirname, "http3-load.ts"), ...args], seconds),
  );
  const [cpu, ms] = [server.process.cpuSeconds() - before, performance.now() - began];
  return { rate: requests / (ms / 1000), perCpu: requests / cpu };
}

export async function run(bench: Bench): Promise<void> {
  const root = path.join(bench.folder, "http3");
  fs.mkdirSync(root);
  printHeader("Case", "Server", "Requests/s", "Peak MiB", "Requests per CPU second", "To Caddy", "Floor");
  for (const test of CASES.filter(({ name }) => bench.wants(name))) {
    fs.writeFileSync(path.join(root, String(test.bytes)), randomBytes(test.bytes));
    const servers: Running[] = [];
    for (const name of ["Portico", "Caddy"] as const)
      servers.push(await start(name, { folder: bench.folder, root, http3: true }));
    // The UDP port opens a moment after the others.
    await Bun.sleep(500);
    await alternate(1, servers, (server) => measure(server, test, root, 2 * bench.seconds));
    const samples = await alternate(Math.min(bench.rounds, 5), servers, (server) =>
      measure(server, test, root, 2 * bench.seconds),
    );
    for (const [index, { name, process }] of servers.entries()) {
      const { rate = 0, perCpu = 0 } = samples[index] ?? {};
      const ratio = toBestPeer(perCpu, servers, samples);
      const figures = [rate, process.mebibytes("VmHWM"), perCpu].map(figure);
      printRow(
        index === 0 ? test.name : "",
        name,
        ...figures,
        `${ratio.toFixed(2)}×`,
        index === 0 ? bench.judgeRatio(test.name, ratio, test) : "",
      );
      await process.stop();
    }
  }
}
