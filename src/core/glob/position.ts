import { namesOf } from "./paths.ts";
import type { Rule, Step } from "./pattern.ts";

type Of<Kind extends Step["kind"]> = Extract<Step, { kind: Kind }>;

const DOT = 0x2e;
const MAX_POSITIONS = 4096;

function later(first: Rule | undefined, second: Rule): Rule {
  return first !== undefined && first.order >= second.order ? first : second;
}

function endsAtAnything(step: Step): boolean {
  return step.kind === "end" && !step.foldersOnly;
}

/** Hands out one `Position` for each set of steps, so that a walk builds few. */
export class Positions {
  readonly foldCase: boolean;
  readonly anyForm: boolean;
  private readonly known = new Map<string, Position>();

  constructor(foldCase: boolean, anyForm = false) {
    this.anyForm = anyForm;
    this.foldCase = foldCase;
  }

  of(steps: readonly Step[]): Position | undefined {
    if (steps.length === 0) return undefined;
    // A `**` may match no name at all.
    const all = new Set(steps);
    for (const step of all) if (step.kind === "globstar") all.add(step.next);
    const key = [...all]
      .map(({ id }) => id)
      .sort()
      .join();
    const position = this.known.get(key) ?? new Position(this, key, [...all]);
    if (this.known.size < MAX_POSITIONS) this.known.set(key, position);
    return position;
  }
}

/** The match state of all patterns at one folder. They advance together, so a tree is read once. */
export class Position {
  readonly key: string;
  /** The last rule that the folder itself matches. */
  readonly self: Rule | undefined;
  /** The steps to take up in the parent folder, after a `..`. */
  readonly inParent: readonly Step[];
  /** The only names that matter, if there are no wildcards here and so no need to list the folder. */
  readonly onlyNames: readonly string[] | undefined;
  private readonly positions: Positions;
  private readonly steps: readonly Step[];
  private readonly byName = new Map<string, Of<"name">[]>();
  private readonly tests: Of<"test">[] = [];
  private readonly finalTests: Of<"test">[];
  private readonly globstars: Of<"globstar">[] = [];
  private readonly finalGlobstars: Of<"globstar">[];
  /** What follows a plain folder that only `**` matches, which is the usual case. */
  private deeper: Position | undefined;

  constructor(positions: Positions, key: string, steps: readonly Step[]) {
    const inParent: Step[] = [];
    const names = new Set<string>();
    let self: Rule | undefined;
    this.positions = positions;
    for (const step of steps) {
      if (step.kind === "end") self = later(self, step.rule);
      else if (step.kind === "parent") inParent.push(step.next);
      else if (step.kind === "test") this.tests.push(step);
      else if (step.kind === "globstar") this.globstars.push(step);
      else {
        const same = this.named(step.name);
        if (same === undefined) names.add(step.name);
        this.byName.set(this.folded(step.name), [...(same ?? []), step]);
      }
    }
    this.key = key;
    this.steps = steps;
    this.self = self;
    this.inParent = inParent;
    this.finalTests = this.tests.filter(({ next }) => endsAtAnything(next));
    this.finalGlobstars = this.globstars.filter(({ next }) => endsAtAnything(next));
    // A name with two Unicode forms can't be looked up without knowing which one is on the disk.
    const mustList = positions.anyForm && [...names].some((name) => name !== name.normalize("NFD"));
    this.onlyNames = this.tests.length + this.globstars.length === 0 && !mustList ? [...names] : undefined;
  }

  /** The last rule that this name completes, whatever kind of thing it names. */
  match(spelt: string): Rule | undefined {
    const name = this.positions.anyForm ? spelt.normalize("NFC") : spelt;
    const { finalTests, finalGlobstars } = this;
    let best: Rule | undefined;
    for (let at = 0; at < finalGlobstars.length; at++) {
      const step = finalGlobstars[at] as Of<"globstar">;
      if (step.dot || name.charCodeAt(0) !== DOT) best = later(best, step.rule);
    }
    for (let at = 0; at < finalTests.length; at++) {
      const step = finalTests[at] as Of<"test">;
      if (step.matcher.testUnchecked(name)) best = later(best, step.rule);
    }
    if (this.byName.size === 0) return best;
    for (const step of this.named(name) ?? []) if (endsAtAnything(step.next)) best = later(best, step.rule);
    return best;
  }

  /** The position inside a folder. `throughLink` is for a link that `**` must not follow. */
  enter(spelt: string, throughLink: boolean): Position | undefined {
    const name = this.positions.anyForm ? spelt.normalize("NFC") : spelt;
    const dotted = name.charCodeAt(0) === DOT;
    const steps: Step[] = [];
    for (const step of this.tests) if (step.matcher.testUnchecked(name)) steps.push(step.next);
    if (this.byName.size > 0) for (const step of this.named(name) ?? []) steps.push(step.next);
    if (steps.length === 0 && !dotted && !throughLink) {
      this.deeper ??= this.positions.of(this.globstars);
      return this.deeper;
    }
    for (const step of this.globstars) {
      if (dotted && !step.dot) continue;
      if (!throughLink) steps.push(step);
      else if (step.entersLink || step.next.kind === "end") steps.push(step.next);
    }
    return this.positions.of(steps);
  }

  /** Without the patterns that an exclusion at `order` overrides. */
  after(order: number): Position | undefined {
    return this.positions.of(this.steps.filter(({ rule }) => rule.order > order));
  }

  private named(name: string): Of<"name">[] | undefined {
    return this.byName.get(this.folded(name));
  }

  private folded(name: string): string {
    return this.positions.foldCase ? name.toLowerCase() : name;
  }
}

const NONE = -1;

/** The match state of the excluding patterns at one folder. */
export class Exclusions {
  /** The order of the last pattern that excludes this folder with all that is in it, or -1. */
  readonly cut: number;
  /** As `cut`, but also for patterns that only keep the folder itself out of the results. */
  readonly hidden: number;
  private readonly cutting: Position | undefined;
  private readonly hiding: Position | undefined;

  constructor(cutting: Position | undefined, hiding: Position | undefined, cut = NONE) {
    this.cutting = cutting;
    this.hiding = hiding;
    this.cut = Math.max(cut, cutting?.self?.order ?? NONE);
    this.hidden = Math.max(this.cut, hiding?.self?.order ?? NONE);
  }

  /** The order of the last pattern that excludes a file of this name, or -1. */
  ofFile(name: string): number {
    return Math.max(this.cutting?.match(name)?.order ?? NONE, this.hiding?.match(name)?.order ?? NONE);
  }

  enter(name: string): Exclusions {
    return new Exclusions(this.cutting?.enter(name, false), this.hiding?.enter(name, false), this.cut);
  }

  /** For the exclusions at the root of the file system. */
  at(folder: string): Exclusions {
    return namesOf(folder).reduce<Exclusions>((exclusions, name) => exclusions.enter(name), this);
  }
}
