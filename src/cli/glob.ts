import manifest from "../../package.json" with { type: "json" };
import { PatternError } from "../adapters/glob/index.ts";
import { errorCode, errorText } from "../core/errors.ts";
import { UsageError } from "./arguments.ts";
import { commandOf, runInBatches } from "./glob/command.ts";
import { type Flags, optionsOf, readFlags } from "./glob/flags.ts";
import { GLOB_HELP } from "./glob/help.ts";
import { findMatches } from "./glob/matches.ts";
import { printAll } from "./glob/output.ts";

async function search(patterns: string[], flags: Flags): Promise<number> {
  const options = optionsOf(flags);
  const find = (signal?: AbortSignal): AsyncIterable<string> => findMatches(patterns, { ...options, signal }, flags);
  const command = commandOf(flags, options.cwd);
  if (command === undefined) {
    await printAll(find, flags.null ? "\0" : "\n");
    return 0;
  }
  // The walk ends first, so that it never finds what the command makes.
  const matches: string[] = [];
  for await (const match of find()) matches.push(match);
  return runInBatches(command, matches);
}

export async function run(args: string[]): Promise<number> {
  const { flags, patterns } = readFlags(args);
  if (flags.help || flags.version) {
    console.log(flags.help ? GLOB_HELP : manifest.version);
    return 0;
  }
  if (patterns.length === 0) throw new UsageError("No patterns provided; try: portico glob '**/*.js'");
  try {
    return await search(patterns, flags);
  } catch (error) {
    if (error instanceof PatternError) throw new UsageError(error.message);
    if (errorCode(error) === "") throw error;
    console.error(`portico: ${errorText(error)}`);
    return 1;
  }
}
