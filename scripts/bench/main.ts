// `npm run bench -- [GROUP...] [--only TEXT] [--seconds N] [--rounds N] [--chart FILE]`
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { parseArgs } from "node:util";
import { errorText } from "../../src/core/errors.ts";
import type { Bench } from "./bench.ts";
import { peerVersions } from "./peers.ts";
import { stopAll } from "./processes.ts";

const GROUPS: Record<string, () => Promise<{ run(bench: Bench): Promise<void> }>> = {
  home: () => import("./home.ts"),
  http: () => import("./http.ts"),
  websocket: () => import("./websocket.ts"),
  listing: () => import("./listing.ts"),
  http2: () => import("./http2.ts"),
  http3: () => import("./http3.ts"),
  tunnel: () => import("./tunnel.ts"),
  glob: () => import("./glob.ts"),
  floods: () => import("./floods.ts"),
  scale: () => import("./scale.ts"),
  start: () => import("./start.ts"),
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    chart: { type: "string" },
    only: { type: "string", default: "" },
    seconds: { type: "string", default: "1" },
    rounds: { type: "string", default: "9" },
  },
});
const folder = fs.mkdtempSync(path.join(os.tmpdir(), "portico-bench-"));
// nginx's workers give up root.
fs.chmodSync(folder, 0o755);
const missed: string[] = [];
const unreached: string[] = [];
const bench: Bench = {
  folder,
  seconds: Number(values.seconds),
  rounds: Number(values.rounds),
  chart: values.chart,
  wants: (name) => new RegExp(values.only).test(name),
  judge(name, holds) {
    if (!holds) missed.push(name);
    return holds ? "holds" : "MISSED";
  },
  judgeRatio(name, ratio, { floor, guard }) {
    if (guard === undefined) return floor === undefined ? "" : `${floor}× ${this.judge(name, ratio >= floor)}`;
    const guarded = `a guard at ${guard}× ${this.judge(name, ratio >= guard)}`;
    if (floor === undefined) return guarded;
    if (ratio < floor) unreached.push(name);
    return `${floor}× ${ratio < floor ? "not reached" : "holds"}; ${guarded}`;
  },
};

process.on("SIGINT", () => process.exit(130));
process.on("exit", () => {
  stopAll();
  fs.rmSync(folder, { recursive: true, force: true });
});
try {
  if (!(bench.seconds >= 1 && bench.rounds >= 1)) throw new Error("--seconds and --rounds take a number from 1 up");
  console.log(`${os.cpus()[0]?.model}, ${os.cpus().length} cores, ${os.type()} ${os.release()}\n${peerVersions()}`);
  for (const name of positionals.length > 0 ? positionals : Object.keys(GROUPS)) {
    const load = GROUPS[name];
    if (load === undefined) throw new Error(`There is no group "${name}"; use ${Object.keys(GROUPS).join(", ")}`);
    console.log(`\n## ${name}\n`);
    await (await load()).run(bench);
  }
  if (unreached.length > 0) console.log(`\nFloors known to be out of reach, and not reached: ${unreached.join("; ")}`);
  if (missed.length > 0) throw new Error(`Thresholds missed: ${missed.join("; ")}`);
  process.exit(0);
} catch (error) {
  console.error(`\n${errorText(error)}`);
  process.exit(1);
}
