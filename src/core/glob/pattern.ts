import { braceExpand, GLOBSTAR, Minimatch, type MinimatchOptions, type ParseReturnFiltered } from "minimatch";
import { errorText } from "../errors.ts";
import type { PatternOptions, Patterns } from "./options.ts";

const MAX_PATTERN_LENGTH = 65_536;
export const MAX_EXPANSIONS = 10_000;
const MAX_EXPANDED_LENGTH = 2_000_000;
/** Expansion takes time that grows with the square of this, however few patterns come of it. */
const MAX_BRACES = 1000;

// Bash wants a leading dot written out. The parser takes `[.]` for one, and so `.[.]` for the parent folder.
const BRACKETED_LEADING_DOT = /(?:^|\/)\[\.\]/;
const BRACKETED_DOT_NAME = /(?:^|\/)(?:\[\.\]\.?|(?:\.|\[\.\])\[\.\])(?:\/|$)/;

/** A pattern that is malformed or past a limit. */
export class PatternError extends Error {
  override readonly name = "PatternError";
  readonly code = "PATTERN";
}

/** The parts of a pattern between its slashes. One pattern gives a row for each brace expansion. */
export type Row = readonly ParseReturnFiltered[];

function shown(pattern: string): string {
  return JSON.stringify(pattern.length > 60 ? `${pattern.slice(0, 60)}…` : pattern);
}

export function listOf(patterns: Patterns | undefined): readonly string[] {
  const list: readonly unknown[] = patterns === undefined ? [] : Array.isArray(patterns) ? patterns : [patterns];
  if (list.every((pattern) => typeof pattern === "string")) return list;
  throw new PatternError("A pattern must be a string.");
}

/** `!(a)` is an extended glob, not a negation. */
export function isNegated(pattern: string, { nonegate, noext }: PatternOptions): boolean {
  return !nonegate && pattern.startsWith("!") && (noext === true || !pattern.startsWith("!("));
}

export function ignoresCase({ nocase, platform }: PatternOptions): boolean {
  return nocase ?? (platform === "darwin" || platform === "win32");
}

export function expand(pattern: string, options: PatternOptions, limit = MAX_EXPANSIONS): string[] {
  if (pattern.length > MAX_PATTERN_LENGTH) {
    throw new PatternError(`The pattern ${shown(pattern)} is longer than ${MAX_PATTERN_LENGTH} characters.`);
  }
  if (options.nobrace) return [pattern];
  if (pattern.split("{").length - 1 > MAX_BRACES) {
    throw new PatternError(`The pattern ${shown(pattern)} has more than ${MAX_BRACES} braces; split it into a list.`);
  }
  const most = Math.min(limit, Math.floor(MAX_EXPANDED_LENGTH / pattern.length));
  const expansions = braceExpand(pattern, { braceExpandMax: most + 1 });
  if (expansions.length <= most) return expansions;
  throw new PatternError(`The braces in ${shown(pattern)} make more than ${most} patterns; use a wildcard instead.`);
}

export function parse(written: string, options: PatternOptions): Row[] {
  if (options.matchBase && options.noglobstar)
    throw new PatternError("matchBase needs `**`, which noglobstar turns off.");
  const slashed = options.windowsPathsNoEscape ? written.replaceAll("\\", "/") : written;
  if (slashed === "") return [];
  const prefix = options.matchBase && !slashed.includes("/") ? "./**/" : "";
  const expansions = [...new Set(expand(slashed, options))].filter(
    (each) => each !== "" && !BRACKETED_DOT_NAME.test(each) && (options.dot || !BRACKETED_LEADING_DOT.test(each)),
  );
  const { dot, noext, noglobstar, platform } = options;
  const settings = {
    ...({ dot, noext, noglobstar, platform } as MinimatchOptions),
    nocase: ignoresCase(options),
    // Where the file system ignores case, a name can be looked up as it is written.
    nocaseMagicOnly: platform === "darwin" || platform === "win32",
    nobrace: true,
    nocomment: true,
    nonegate: true,
    optimizationLevel: 0,
  };
  try {
    return expansions.flatMap((each) => new Minimatch(prefix + each, settings).set);
  } catch (error) {
    throw new PatternError(`The pattern ${shown(written)} can't be used: ${errorText(error)}`);
  }
}

export function isLiteral(row: Row): row is readonly string[] {
  return row.every((part) => typeof part === "string");
}

export function hasMagic(patterns: Patterns, options: PatternOptions = {}): boolean {
  return listOf(patterns).some((pattern) => {
    const rows = parse(pattern, { ...options, nocase: false, matchBase: false });
    return (options.magicalBraces === true && rows.length > 1) || !rows.every(isLiteral);
  });
}

/** What the steps of one row share. */
export interface Rule {
  /** The pattern's place in its list; a later one overrides an earlier one. */
  readonly order: number;
  readonly absolute: boolean;
  readonly base: string;
}

/** One state of a row's automaton: what the next name must be. */
export type Step = { readonly id: number; readonly rule: Rule } & (
  | { readonly kind: "end"; readonly foldersOnly: boolean }
  | { readonly kind: "parent"; readonly next: Step }
  | { readonly kind: "name"; readonly name: string; readonly next: Step }
  | { readonly kind: "test"; readonly matcher: { testUnchecked(name: string): boolean }; readonly next: Step }
  /** As in Bash, a `**` that is not first in its pattern lets the rest match inside one link. */
  | { readonly kind: "globstar"; readonly dot: boolean; readonly entersLink: boolean; readonly next: Step }
);

export function chain(row: Row, rule: Rule, dot: boolean, startsPattern: boolean, newId: () => number): Step {
  const last = row.at(-1);
  let next: Step = { id: newId(), rule, kind: "end", foldersOnly: last === "" || last === "." };
  for (const [index, part] of [...row.entries()].reverse()) {
    const id = newId();
    if (part === "" || part === ".") continue;
    if (part === GLOBSTAR) {
      // A run of `**` is one, but each in `**/./**` may enter a link of its own.
      if (row[index - 1] === GLOBSTAR) continue;
      next = { id, rule, kind: "globstar", dot, entersLink: index > 0 || !startsPattern, next };
    } else if (part === "..") next = { id, rule, kind: "parent", next };
    else if (typeof part === "string") next = { id, rule, kind: "name", name: part, next };
    else next = { id, rule, kind: "test", matcher: part, next };
  }
  return next;
}

export function withoutTrailing(row: Row, part: Row[number]): Row {
  return row.slice(0, row.findLastIndex((each) => each !== part) + 1);
}

/** Cancels each `..` against the part before it, since an exclusion only ever sees a path from the top down. */
export function withoutParents(row: Row): Row {
  const kept: Row[number][] = [];
  for (const [at, part] of row.entries()) {
    if ((part === "" || part === ".") && at < row.length - 1) continue;
    if (part !== "..") kept.push(part);
    else if (kept.pop() === GLOBSTAR)
      throw new PatternError("An exclusion can't have `..` after `**`; name the folder.");
  }
  return kept;
}
