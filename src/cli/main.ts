import process from "node:process";
import manifest from "../../package.json" with { type: "json" };
import { errorTrace, PorticoError } from "../core/errors.ts";
import { UsageError } from "./arguments.ts";
import { HELP } from "./help.ts";
import { SUBCOMMANDS } from "./subcommands.ts";
import { WORKER_VARIABLE } from "./workers/messages.ts";

async function dispatch(args: string[]): Promise<number> {
  if (process.env[WORKER_VARIABLE] && process.send) return (await import("./workers/worker.ts")).runWorker();
  const [first = "", ...rest] = args;
  const load = SUBCOMMANDS.get(first);
  // It has its own help, and `-h` may be meant for the command that it runs.
  if (load !== undefined && first === "glob") return (await load()).run(rest);
  if (first === "help" || args.includes("--help") || args.includes("-h")) {
    console.log(HELP);
    return 0;
  }
  if (args.includes("--version") || args.includes("-V")) {
    console.log(`portico ${manifest.version}`);
    return 0;
  }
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
  console.error(`portico: unexpected failure: ${errorTrace(error)}`);
  return 1;
}

// A reader that has gone, as in `portico check | head -1`, is not our failure.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
process.exitCode = await dispatch(process.argv.slice(2)).catch(report);
