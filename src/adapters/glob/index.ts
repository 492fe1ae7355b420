// The `portico/glob` entry.
import type { Readable } from "node:stream";
import { escape as escapePattern, unescape as unescapePattern } from "minimatch";
import type { GlobOptions, PatternOptions, Patterns, Result, WalkOptions } from "../../core/glob/options.ts";
import { Glob } from "./glob.ts";

export { Entry } from "../../core/glob/entry.ts";
export type { GlobOptions, IgnoreLike, PatternOptions, Patterns, WalkOptions } from "../../core/glob/options.ts";
export { hasMagic, PatternError } from "../../core/glob/pattern.ts";
export type { Stats } from "../../core/platform/disk.ts";
export { type FileItem, type FileReader, type ReadFilesOptions, readFiles } from "./read-files.ts";
export { Glob, quote as escape, unquote as unescape };

type Given<Options extends GlobOptions> = Options | Glob<Options>;

export async function glob<const Options extends GlobOptions = GlobOptions>(
  patterns: Patterns,
  options?: Given<Options>,
): Promise<Result<Options>[]> {
  return new Glob(patterns, options).walk();
}

export function globSync<const Options extends GlobOptions = GlobOptions>(
  patterns: Patterns,
  options?: Given<Options>,
): Result<Options>[] {
  return new Glob(patterns, options).walkSync();
}

export function globIterate<const Options extends GlobOptions = GlobOptions>(
  patterns: Patterns,
  options?: Given<Options>,
): AsyncGenerator<Result<Options>, void, void> {
  return new Glob(patterns, options).iterate();
}

export function globIterateSync<const Options extends GlobOptions = GlobOptions>(
  patterns: Patterns,
  options?: Given<Options>,
): Generator<Result<Options>, void, void> {
  return new Glob(patterns, options).iterateSync();
}

export function globStream(patterns: Patterns, options?: Given<GlobOptions>): Readable {
  return new Glob(patterns, options).stream();
}

export function globStreamSync(patterns: Patterns, options?: Given<GlobOptions>): Readable {
  return new Glob(patterns, options).streamSync();
}

function everythingIn<Options extends WalkOptions>(root: string | URL, options: Options | undefined): Glob<Options> {
  return new Glob("**", { ...options, dot: options?.dot ?? true, cwd: root, listing: true } as unknown as Options);
}

/** Everything below a folder. Await it for an array, or iterate it to stream. */
export function walk<const Options extends WalkOptions = WalkOptions>(
  root: string | URL,
  options?: Options,
): Pick<Promise<Result<Options>[]>, "then" | "catch" | "finally"> & AsyncIterable<Result<Options>> {
  const all = everythingIn(root, options);
  let started: Promise<Result<Options>[]> | undefined;
  const collected = (): Promise<Result<Options>[]> => {
    started ??= all.walk();
    return started;
  };
  return {
    // biome-ignore lint/suspicious/noThenProperty: nothing is read until the caller has chosen to await or to iterate
    then: (fulfilled, rejected) => collected().then(fulfilled, rejected),
    catch: (rejected) => collected().catch(rejected),
    finally: (settled) => collected().finally(settled),
    [Symbol.asyncIterator]: () => all.iterate(),
  };
}

export function walkSync<const Options extends WalkOptions = WalkOptions>(
  root: string | URL,
  options?: Options,
): Result<Options>[] {
  return everythingIn(root, options).walkSync();
}

/** A pattern that matches exactly this text. */
function quote(text: string, { windowsPathsNoEscape }: PatternOptions = {}): string {
  const pattern = escapePattern(text, { windowsPathsNoEscape, magicalBraces: true });
  return pattern.startsWith("!") && !windowsPathsNoEscape ? `\\${pattern}` : pattern;
}

function unquote(pattern: string, { windowsPathsNoEscape }: PatternOptions = {}): string {
  return unescapePattern(pattern, { windowsPathsNoEscape });
}
