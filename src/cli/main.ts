import process from "node:process";
import manifest from "../../package.json" with { type: "json" };
import { PorticoError } from "../core/errors.ts";
import { UsageError } from "./arguments.ts";
import { HELP } from "./help.ts";
import { WORKER_VARIABLE } from "./workers/messages.ts";

interface Subcommand {
  run(args: string[]): Promise<number>;
}

const SUBCOMMANDS: ReadonlyMap<string, () => Promise<Subcommand>> = new Map([
  ["serve", () => import("./serve.ts")],
  ["check", () => import("./check.ts")],
  ["certificate", () => import("./certificate.ts")],
  ["trust", () => import("./trust.ts")],
  ["init", () => import("./init.ts")],
  ["service", () => import("./service.ts")],
  ["hash-password", () => import("./hash-password.ts")],
  ["yt_config", () => import("./yt-config.ts")],
]);

async function dispatch(args: string[]): Promise<number> {
  if (process.env[WORKER_VARIABLE] && process.send) return (await import("./workers/worker.ts")).runWorker();
  const [first = "", ...rest] = args;
  // It has its own help, and `-h` may be meant for the command that it runs.
  if (first === "glob") return (await import("./glob.ts")).run(rest);
  if (first === "help" || args.includes("--help") || args.includes("-h")) {
    console.log(HELP);
    return 0;
  }
  if (args.includes("--version") || args.includes("-V")) {
    console.log(`portico ${manifest.version}`);
    return 0;
  }
  const load = SUBCOMMANDS.get(first);
  return load === undefined ? (await import("./serve.ts")).run(args) : (await load()).run(rest);
}

function report(error: unknown): number {
  if (error instanceof UsageError) {
    const command = process.argv[2] === "glob" ? "portico glob" : "portico";
    console.error(`portico: ${error.message}\nRun \`${command} --help\` for usage.`);
    return 2;
  }
  if (error instanceof PorticoError) {
    console.error(error.message);
    return error.code === "CONFIG" ? 2 : 1;
  }
  console.error(`portico: unexpected failure: ${error instanceof Error ? error.stack : error}`);
  return 1;
}

// A reader that has gone, as in `portico check | head -1`, is not our failure.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
process.exitCode = await dispatch(process.argv.slice(2)).catch(report);
