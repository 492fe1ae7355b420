import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { alternate, type Bench, figure, printHeader, printRow } from "./bench.ts";
import { LOOPBACK, needTool, runLoad } from "./processes.ts";
import { type Running, start } from "./servers.ts";

const SIZE = 1024;

async function measure(server: Running, seconds: number): Promise<Record<"rate" | "perCpu", number>> {
  const url = `https://${LOOPBACK}:${server.secure}/small`;
  const before = server.process.cpuSeconds();
  const output = await runLoad(
    [needTool("h2load", "nghttp2-client"), "-c8", "-m8", "-D", String(seconds), url],
    seconds,
  );
  const [, succeeded, failed] = /(\d+) succeeded, (\d+) failed, 0 errored/.exec(output) ?? [];
  const whole = Number(/\((\d+)\) data/.exec(output)?.[1]) >= Number(succeeded) * SIZE;
  if (failed !== "0" || !whole || !/Application protocol: h2\b/.test(output) || !/ 0 3xx, 0 4xx, 0 5xx/.test(output)) {
    throw new Error(`${server.name} failed over HTTP/2:\n${output}`);
  }
  return { rate: Number(succeeded) / seconds, perCpu: Number(succeeded) / (server.process.cpuSeconds() - before) };
}

export async function run(bench: Bench): Promise<void> {
  const root = path.join(bench.folder, "http2");
  fs.mkdirSync(root);
  fs.writeFileSync(path.join(root, "small"), randomBytes(SIZE));
  const servers: Running[] = [];
  for (const name of ["Portico", "Caddy", "nginx", "Portico on Node", "Portico on Deno"] as const) {
    servers.push(await start(name, { folder: bench.folder, root }));
  }
  await alternate(1, servers, (server) => measure(server, 2));
  const samples = await alternate(Math.min(bench.rounds, 5), servers, (server) => measure(server, bench.seconds));
  printHeader("Server", "Requests/s", "Requests per CPU second", "To Caddy", "Floor");
  for (const [index, { rate, perCpu }] of samples.entries()) {
    const ratio = perCpu / (samples[1]?.perCpu ?? Number.NaN);
    const verdict = index === 0 ? `1× ${bench.judge("HTTP/2", ratio >= 1)}` : "";
    printRow(servers[index]?.name ?? "", figure(rate), figure(perCpu), `${ratio.toFixed(2)}×`, verdict);
  }
  for (const server of servers) await server.process.stop();
}
