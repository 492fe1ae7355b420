// Behind every package script. Plain JavaScript on built-in modules, since it runs before anything is installed.
import path from "node:path";
import process from "node:process";
import { isBuilt } from "./build/sources.js";
import { run, TaskFailure } from "./tasks/child.js";
import { installWhatIsMissing } from "./tasks/install.js";
import { BINARY, distFolder, MODULES } from "./tasks/places.js";
import { pinnedBun } from "./tasks/runtimes.js";
import { runTests } from "./tasks/test.js";

/** @param {string[]} args */
const build = (args) => run(pinnedBun(), ["build.ts", ...args]);

/**
 * @param {string} script
 * @param {string[]} args
 */
const tool = (script, args) => run(process.execPath, [path.join(MODULES, script), ...args]);

/** Builds if a source has changed, and gives the binary's path. */
async function freshBinary() {
  if (!isBuilt(distFolder())) await build([]);
  return path.join(distFolder(), BINARY);
}

/** @type {Record<string, (args: string[]) => Promise<void>>} */
const TASKS = {
  build,
  prepare: async () => void (await freshBinary()),
  async release(args) {
    await freshBinary();
    await run(pinnedBun(), ["scripts/release.ts", ...args]);
  },
  "test:package": () => run(process.execPath, ["test/install.js"]),
  portico: async (args) => run(await freshBinary(), args),
  async test(args) {
    await freshBinary();
    await runTests(args);
  },
  async "test:real"(args) {
    await freshBinary();
    await runTests(args.some((arg) => !arg.startsWith("-")) ? args : [...args, "test/real"], ".real.js");
  },
  async fuzz([seconds = "20", seed = String(Date.now() % 2 ** 31)]) {
    if (!(Number(seconds) > 0) || !Number.isInteger(Number(seed)))
      throw new TaskFailure("Usage: npm run fuzz -- [SECONDS FOR EACH PROPERTY] [SEED]", 2);
    console.log(`Seed ${seed}`);
    Object.assign(process.env, { FUZZ_SECONDS: seconds, FUZZ_SEED: seed });
    await runTests([`--test-timeout=${(Number(seconds) * 20 + 60) * 1000}`, "test/core/parsers"]);
  },
  async soak([seconds = "300"]) {
    await freshBinary();
    const env = { PORTICO_RUNTIMES: "binary", ...process.env, SOAK_SECONDS: seconds };
    await run(process.execPath, ["--import=tsx", "test/soak.js"], { env });
  },
  async smoke(args) {
    const binary = args[0] ?? (await freshBinary());
    await run(pinnedBun(), ["scripts/smoke.ts", binary], { env: { ...process.env, NO_PROXY: "*", no_proxy: "*" } });
  },
  async bench(args) {
    await freshBinary();
    await run(pinnedBun(), ["scripts/bench/main.ts", ...args], {
      env: { ...process.env, NO_PROXY: "*", no_proxy: "*" },
    });
  },
  lint: (args) => tool("@biomejs/biome/bin/biome", ["check", "--error-on-warnings", ...args]),
  async tsc(args) {
    for (const project of [".", "src/core", "src/browser"]) await tool("typescript/bin/tsc", ["-p", project, ...args]);
  },
};

const [name = "", ...args] = process.argv.slice(2);
try {
  const task = TASKS[name];
  if (!task) throw new TaskFailure(`Usage: node scripts/run.js ${Object.keys(TASKS).join("|")} [ARGUMENT...]`, 2);
  await installWhatIsMissing();
  await task(args);
} catch (error) {
  if (!(error instanceof TaskFailure)) throw error;
  if (error.message) console.error(error.message);
  process.exitCode = error.status;
}
