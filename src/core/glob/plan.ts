import { GLOBSTAR } from "minimatch";
import type { GlobOptions, IgnoreLike, Patterns } from "./options.ts";
import { namesOf, parentOf, rootOf, withSlash } from "./paths.ts";
import {
  chain,
  ignoresCase,
  isLiteral,
  isNegated,
  listOf,
  PatternError,
  parse,
  type Row,
  type Step,
  withoutParents,
  withoutTrailing,
} from "./pattern.ts";
import { Exclusions, type Position, Positions } from "./position.ts";

/** Options with `cwd` and `root` made absolute, as paths.ts describes, and the platform known. */
export type Settings = Omit<GlobOptions, "cwd"> & {
  readonly cwd: string;
  readonly platform: string;
  /** Set by `walk`: the start folder is not a result, and an unreadable folder is an error. */
  readonly listing?: boolean;
  /** Names match in either Unicode form. The patterns must be composed (NFC). */
  readonly anyForm?: boolean;
};

interface Anchored {
  readonly start: string;
  readonly absolute: boolean;
  readonly rest: Row;
}

const NUMBERS = ["maxDepth", "count", "sizeGreater", "sizeLesser", "modifiedAfter", "modifiedBefore"] as const;

function check(settings: Settings): void {
  if (settings.withFileTypes && settings.absolute !== undefined) {
    throw new TypeError("Set absolute or withFileTypes, not both.");
  }
  // Every comparison with NaN is false, which would quietly give everything or nothing.
  const bad = NUMBERS.find((name) => Number.isNaN(Number(settings[name] ?? 0)));
  if (bad !== undefined) throw new TypeError(`${bad} must be a number, not ${String(settings[bad])}.`);
}

/** Patterns compiled once, for any number of walks. */
export class Plan {
  readonly settings: Settings;
  readonly windows: boolean;
  readonly cwd: string;
  readonly starts = new Map<string, Position>();
  readonly exclusions: Exclusions | undefined;
  readonly ignoreObject: IgnoreLike | undefined;
  /** The paths that patterns with no wildcard name. */
  readonly literals: string[] = [];
  /** Whether one path can be reached twice, so that results have to be remembered to stay unique. */
  readonly mayRepeat: boolean;
  readonly positions: Positions;
  private lastId = 0;

  constructor(patterns: Patterns, settings: Settings) {
    const { ignore, skip, platform } = settings;
    check(settings);
    this.settings = settings;
    this.windows = platform === "win32";
    this.cwd = withSlash(settings.cwd);
    this.positions = new Positions(ignoresCase(settings) && (this.windows || platform === "darwin"), settings.anyForm);
    const ignoresByPattern = typeof ignore === "string" || Array.isArray(ignore);
    this.ignoreObject = ignoresByPattern ? undefined : (ignore as IgnoreLike | undefined);

    const ordered = listOf(patterns).map((pattern, order) => ({
      pattern,
      order,
      negated: isNegated(pattern, settings),
    }));
    if (ordered.length > 0 && ordered.every(({ negated }) => negated)) {
      throw new PatternError('Every pattern is a negation; put one such as "**" first, or set nonegate.');
    }
    const climbs = this.include(ordered.filter(({ negated }) => !negated));
    this.mayRepeat = climbs || this.starts.size > 1 || settings.realpath === true;

    const always = Number.POSITIVE_INFINITY;
    const skipped = listOf(skip).flatMap((pattern) => this.rowsFromRoot(pattern));
    const ignored = listOf(ignoresByPattern ? (ignore as Patterns) : [])
      .flatMap((pattern) => this.rowsFromRoot(pattern))
      .map((row) => withoutTrailing(row, ""));
    const negations = ordered.flatMap(({ pattern, order, negated }) =>
      negated ? this.rowsFromRoot(pattern.slice(1)).map((row) => this.exclusion(row, order)) : [],
    );
    const whole = [...skipped, ...ignored.filter((row) => row.at(-1) === GLOBSTAR)];
    const cuts = this.positions.of([...negations, ...whole.map((row) => this.exclusion(row, always))]);
    // As in glob, ignoring `a/` or `a/**` also hides a file named `a`.
    const hides = this.positions.of(ignored.map((row) => this.exclusion(withoutTrailing(row, GLOBSTAR), always)));
    this.exclusions = (cuts ?? hides) && new Exclusions(cuts, hides);
  }

  /** Returns whether any pattern has a `..` that the walk must take. */
  private include(patterns: readonly { pattern: string; order: number }[]): boolean {
    const byStart = new Map<string, Step[]>();
    let climbs = false;
    for (const { pattern, order } of patterns) {
      for (const row of parse(pattern, this.settings)) {
        const { start, absolute, rest } = this.anchor(row);
        const wildcard = rest.findIndex((part) => typeof part !== "string");
        const fixed = rest.slice(0, wildcard === -1 ? -1 : wildcard).filter((part) => part !== "." && part !== "");
        const rule = { order, absolute, base: start + fixed.join("/") };
        const steps = byStart.get(start) ?? [];
        steps.push(chain(rest, rule, this.settings.dot === true, rest.length === row.length, () => ++this.lastId));
        byStart.set(start, steps);
        climbs ||= rest.includes("..");
        if (isLiteral(rest)) this.literals.push(start + rest.join("/"));
      }
    }
    for (const [start, steps] of byStart) this.starts.set(start, this.positions.of(steps) as Position);
    return climbs;
  }

  /** Exclusions are made absolute, so that they apply wherever a walk starts or climbs. */
  private rowsFromRoot(pattern: string): Row[] {
    return parse(pattern, { ...this.settings, dot: true, matchBase: false }).map((row) => {
      const { start, rest } = this.anchor(row);
      return withoutParents([...namesOf(start), ...rest]);
    });
  }

  private exclusion(row: Row, order: number): Step {
    return chain(row, { order, absolute: true, base: "/" }, true, false, () => ++this.lastId);
  }

  /** Splits off a row's root and its leading dots. */
  private anchor(row: Row): Anchored {
    const [first, second, host, share] = row;
    let [start, at] = [this.cwd, 0];
    if (this.windows && typeof first === "string" && /^[a-z]:$/i.test(first)) [start, at] = [`${first}/`, 1];
    else if (this.windows && first === "" && second === "" && typeof host === "string" && typeof share === "string") {
      [start, at] = [host === "?" ? `${share}/` : `//${host}/${share}/`, 4];
    } else if (first === "" && row.length > 1)
      [start, at] = [withSlash(this.settings.root ?? rootOf(this.cwd, this.windows)), 1];
    const absolute = at > 0;
    for (; row[at] === "." || row[at] === ".."; at++) if (row[at] === "..") start = parentOf(start, this.windows);
    return { start, absolute, rest: row.slice(at) };
  }
}
