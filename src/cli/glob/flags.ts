import fs from "node:fs";
import path from "node:path";
import { parseArgs } from "node:util";
import type { GlobOptions } from "../../adapters/glob/index.ts";
import { readArguments, UsageError } from "../arguments.ts";

const FLAGS = {
  cmd: { type: "string", short: "c" },
  default: { type: "string", short: "p" },
  shell: { type: "boolean" },
  "cmd-arg": { type: "string", short: "g", multiple: true },
  all: { type: "boolean", short: "A" },
  absolute: { type: "boolean", short: "a" },
  "dot-relative": { type: "boolean", short: "d" },
  mark: { type: "boolean", short: "m" },
  posix: { type: "boolean", short: "x" },
  follow: { type: "boolean", short: "f" },
  realpath: { type: "boolean", short: "R" },
  stat: { type: "boolean", short: "s" },
  "match-base": { type: "boolean", short: "b" },
  dot: { type: "boolean" },
  nobrace: { type: "boolean" },
  nocase: { type: "boolean" },
  nodir: { type: "boolean" },
  noext: { type: "boolean" },
  noglobstar: { type: "boolean" },
  "windows-path-no-escape": { type: "boolean" },
  "max-depth": { type: "string", short: "D" },
  cwd: { type: "string", short: "C" },
  root: { type: "string", short: "r" },
  platform: { type: "string" },
  ignore: { type: "string", short: "i", multiple: true },
  null: { type: "boolean", short: "0" },
  debug: { type: "boolean", short: "v" },
  version: { type: "boolean", short: "V" },
  help: { type: "boolean", short: "h" },
} as const;

const PLATFORMS = "aix android cygwin darwin freebsd haiku linux netbsd openbsd sunos win32".split(" ");

export type Flags = ReturnType<typeof readArguments<typeof FLAGS>>["values"];
export type SearchOptions = Omit<GlobOptions, "withFileTypes" | "bytes" | "ignore"> & {
  cwd: string;
  ignore: string[] | undefined;
};

/** Joins each value to its flag, because strict parsing refuses a separate one that starts with a dash: `-g -l`. */
function withValuesJoined(args: string[]): string[] {
  return parseArgs({ args, options: FLAGS, strict: false, tokens: true }).tokens.map((token) => {
    if (token.kind !== "option") return token.kind === "positional" ? token.value : "--";
    return token.value === undefined ? token.rawName : `--${token.name}=${token.value}`;
  });
}

export function readFlags(args: string[]): { flags: Flags; patterns: string[] } {
  const { values: flags, positionals } = readArguments(withValuesJoined(args), FLAGS, args.length);
  return { flags, patterns: positionals.length === 0 && flags.default ? [flags.default] : positionals };
}

function depthOf(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^(?:\d+|Infinity)$/.test(text)) return Number(text);
  throw new UsageError(`--max-depth takes a whole number, not ${JSON.stringify(text)}`);
}

function folderOf(text = ""): string {
  if (fs.existsSync(path.resolve(text)) && fs.statSync(path.resolve(text)).isDirectory()) return path.resolve(text);
  throw new UsageError(`--cwd takes a folder, and ${JSON.stringify(text)} is not one`);
}

export function optionsOf(flags: Flags): SearchOptions {
  const { absolute, mark, posix, follow, realpath, stat, root, platform, ignore } = flags;
  const { dot, nobrace, nocase, nodir, noext, noglobstar } = flags;
  if (platform !== undefined && !PLATFORMS.includes(platform)) {
    throw new UsageError(`--platform takes one of ${PLATFORMS.join(", ")}, not ${JSON.stringify(platform)}`);
  }
  return {
    ...{ absolute, mark, posix, follow, realpath, stat, root, platform, ignore },
    ...{ dot, nobrace, nocase, nodir, noext, noglobstar },
    cwd: folderOf(flags.cwd),
    maxDepth: depthOf(flags["max-depth"]),
    dotRelative: flags["dot-relative"],
    matchBase: flags["match-base"],
    windowsPathsNoEscape: flags["windows-path-no-escape"],
    nonegate: true,
  };
}
