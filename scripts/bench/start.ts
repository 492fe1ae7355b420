import fs from "node:fs";
import path from "node:path";
import { alternate, type Bench, figure, printHeader, printRow } from "./bench.ts";
import { LOOPBACK } from "./processes.ts";
import { prepare, type Running, type ServerName } from "./servers.ts";

const NAMES: ServerName[] = ["Portico", "nginx", "Caddy", "Portico on Node", "Portico on Deno"];
const MAX_START_MS = 100;
const MAX_IDLE_MIB = 50;

async function measure(launch: () => Promise<Running>): Promise<Record<"http" | "https" | "idle", number>> {
  const began = performance.now();
  const server = await launch();
  const answered = async (url: string): Promise<number> => {
    const text = await (await fetch(url, { tls: { rejectUnauthorized: false }, keepalive: false })).text();
    if (text !== "home") throw new Error(`${server.name} gave a wrong body`);
    return performance.now() - began;
  };
  const http = await answered(`http://${LOOPBACK}:${server.open}/`);
  const https = await answered(`https://${LOOPBACK}:${server.secure}/`);
  await Bun.sleep(1000);
  const idle = server.process.mebibytes("VmRSS");
  await server.process.stop();
  return { http, https, idle };
}

export async function run(bench: Bench): Promise<void> {
  const root = path.join(bench.folder, "home");
  fs.mkdirSync(root);
  fs.writeFileSync(path.join(root, "index.html"), "home");
  const launches = [];
  for (const name of NAMES) launches.push(await prepare(name, { folder: bench.folder, root }));
  const samples = await alternate(Math.min(bench.rounds, 5), launches, measure);
  printHeader("Server", "Start to first response, ms", "Then over HTTPS, ms", "Idle MiB", "Floor");
  for (const [index, { http, https, idle }] of samples.entries()) {
    const floor =
      index === 0 ? bench.judge("start-up time and idle memory", http < MAX_START_MS && idle < MAX_IDLE_MIB) : "";
    printRow(NAMES[index] ?? "", figure(http), figure(https), figure(idle), floor);
  }
}
