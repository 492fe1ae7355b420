import fs from "node:fs";
import path from "node:path";
import { distFolder } from "../tasks/places.js";
import { type Bench, figure, printHeader, printRow } from "./bench.ts";
import { needTool } from "./processes.ts";

/** Every contender waits for the runtime's `readdir`, so the best of them differ by little more than noise. */
const ASYNC = { guard: 0.7 };
const SYNC = { floor: 1, guard: 0.8 };
const MAX_STREAMING_MIB = 32;

/** 100 packages of 50 folders of 19 files; `big` is ten links to that tree. */
function makeTrees(folder: string): void {
  for (let index = 0; index < 5000; index++) {
    const place = path.join(
      folder,
      `tree/p${index % 100}`,
      index % 200 < 100 ? "src" : "lib",
      `d${Math.floor(index / 100)}`,
    );
    fs.mkdirSync(place, { recursive: true });
    for (let file = 0; file < 19; file++)
      fs.writeFileSync(path.join(place, `file-${file}.${["js", "ts", "json"][file % 3]}`), "");
  }
  fs.mkdirSync(path.join(folder, "big"));
  for (let copy = 0; copy < 10; copy++) fs.symlinkSync("../tree", path.join(folder, `big/${copy}`));
}

async function ask<Answer>(runtime: string, ...args: string[]): Promise<Answer> {
  const script = path.join(import.meta.dirname, "glob-contest.js");
  const child = Bun.spawn([runtime, script, path.join(distFolder(), "glob.js"), ...args], { timeout: 600_000 });
  const output = await child.stdout.text();
  if ((await child.exited) !== 0) throw new Error(`The glob benchmark failed on ${runtime}`);
  return JSON.parse(output);
}

export async function run(bench: Bench): Promise<void> {
  makeTrees(bench.folder);
  const runtimes = Object.entries({ Node: needTool("node", "nodejs"), Bun: process.execPath });
  printHeader("Runtime", "Case", "Portico, ms", "Others, ms", "To the best in JavaScript", "Floor");
  for (const [runtime, program] of runtimes) {
    const cases = await ask<Record<string, Record<string, number>>>(
      program,
      "time",
      path.join(bench.folder, "tree"),
      String(bench.rounds),
    );
    for (const [name, { Portico: ours = Number.NaN, ...others }] of Object.entries(cases)) {
      // Bun.Glob is native code, and is shown for comparison only.
      const peers = Object.entries(others).filter(([other]) => other !== "Bun.Glob");
      const ratio = Math.min(...peers.map(([, ms]) => ms)) / ours;
      const times = Object.entries(others).map(([other, ms]) => `${other} ${figure(ms)}`);
      printRow(
        runtime,
        name,
        figure(ours),
        times.join(", "),
        `${ratio.toFixed(2)}×`,
        bench.judgeRatio(`${name} on ${runtime}`, ratio, name.endsWith("async") ? ASYNC : SYNC),
      );
    }
  }
  console.log();
  printHeader("Runtime", "Entries streamed", "Added MiB", "Floor");
  for (const [runtime, program] of runtimes) {
    const { count, added } = await ask<Record<"count" | "added", number>>(
      program,
      "memory",
      path.join(bench.folder, "big"),
    );
    printRow(runtime, figure(count), figure(added), bench.judge(`streaming on ${runtime}`, added < MAX_STREAMING_MIB));
  }
}
