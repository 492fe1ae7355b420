import fs from "node:fs";
import path from "node:path";
import { escape as escapePattern, Glob, globSync } from "../../adapters/glob/index.ts";
import { errorCode } from "../../core/errors.ts";
import { parse } from "../../core/glob/pattern.ts";
import type { Flags, SearchOptions } from "./flags.ts";

function isOnDisk(name: string, { cwd, root }: SearchOptions): boolean {
  const rooted = root !== undefined && name.startsWith("/");
  try {
    return name !== "" && Boolean(fs.lstatSync(rooted ? path.resolve(cwd, root) + name : path.resolve(cwd, name)));
  } catch {
    return false;
  }
}

/** The name alone, whatever characters it holds, but filtered and spelt like any other match. */
function exactly(name: string, options: SearchOptions): string[] {
  const slashed = name.replaceAll(path.sep, "/");
  return globSync(escapePattern(slashed), {
    ...options,
    nocase: false,
    matchBase: false,
    mark: options.mark || slashed.endsWith("/"),
    windowsPathsNoEscape: false,
    ignore: options.ignore?.map((each) => (options.windowsPathsNoEscape ? each.replaceAll("\\", "/") : each)),
  });
}

function warnIfForbidden(error: Error, place: string): void {
  const code = errorCode(error);
  if (code !== "EACCES" && code !== "EPERM") throw error;
  console.error(`portico: passed over ${JSON.stringify(place)}: permission denied`);
}

function debug(label: string, value: unknown): true {
  console.error(`glob: ${label} ${JSON.stringify(value)}`);
  return true;
}

function traced(names: string[], patterns: string[], options: SearchOptions): SearchOptions {
  debug("options", { ...options, signal: undefined });
  for (const name of names) debug("exact name", name);
  for (const pattern of patterns) {
    const rows = parse(pattern, options).map((row) => row.map((part) => (typeof part === "string" ? part : "<wild>")));
    debug("pattern", { pattern, rows });
  }
  return { ...options, descend: (_name, _depth, folder) => debug("entering", folder) };
}

/** Arguments that name something come first, in order: a shell may have expanded them already. */
export async function* findMatches(args: string[], given: SearchOptions, flags: Flags): AsyncGenerator<string> {
  const names = new Set(flags.all ? [] : args.filter((arg) => isOnDisk(arg, given)));
  const patterns = args.filter((arg) => !names.has(arg));
  const options = { ...(flags.debug ? traced([...names], patterns, given) : given), onError: warnIfForbidden };
  // Compiled first, so that a bad pattern is refused before any output.
  const search = new Glob(patterns, options);
  const named = new Set([...names].flatMap((name) => exactly(name, options)));
  yield* named;
  for await (const match of search) if (!named.has(match)) yield match;
}
