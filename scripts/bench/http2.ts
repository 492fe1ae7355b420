import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { alternate, type Bench, figure, printHeader, printRow } from "./bench.ts";
import { BROWSER_HEADERS } from "./browser-headers.ts";
import { measure } from "./h2load.ts";
import { LOOPBACK } from "./processes.ts";
import { type Running, start, toBestPeer } from "./servers.ts";

const NAME = "64 MiB file";
const LOAD = { url: `https://${LOOPBACK}/video.mp4`, bytes: 64 << 20, flags: ["-c4", "-m1"], headers: BROWSER_HEADERS };
/** The least ratio to nginx in requests for each second of server CPU. */
const FLOOR = 1.2;

/** A large download over HTTP/2. The small requests are in home.ts. */
export async function run(bench: Bench): Promise<void> {
  const root = path.join(bench.folder, "http2");
  fs.mkdirSync(root);
  fs.writeFileSync(path.join(root, "video.mp4"), randomBytes(LOAD.bytes));
  const servers: Running[] = [];
  for (const name of ["Portico", "nginx", "h2o", "Caddy", "Portico on Node", "Portico on Deno"] as const)
    servers.push(await start(name, { folder: bench.folder, root }));
  await alternate(1, servers, (server) => measure(server, LOAD, 2));
  const samples = await alternate(Math.min(bench.rounds, 5), servers, (server) =>
    measure(server, LOAD, 2 * bench.seconds),
  );
  printHeader(
    "Case",
    "Server",
    "Requests/s",
    "Peak MiB",
    "Requests per CPU second",
    "To the best peer",
    "Floor, to nginx",
  );
  for (const [index, { name, process }] of servers.entries()) {
    const { rate = 0, perCpu = 0 } = samples[index] ?? {};
    const toNginx = perCpu / (samples[1]?.perCpu ?? Number.NaN);
    const verdict = index === 0 ? bench.judgeRatio(`HTTP/2, ${NAME}`, toNginx, { floor: FLOOR }) : "";
    const figures = [rate, process.mebibytes("VmHWM"), perCpu].map(figure);
    printRow(index === 0 ? NAME : "", name, ...figures, `${toBestPeer(perCpu, servers, samples).toFixed(2)}×`, verdict);
    await process.stop();
  }
}
