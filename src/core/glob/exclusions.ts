import { namesOf } from "./paths.ts";
import type { Position } from "./position.ts";

const NONE = -1;

/** Where the excluding patterns stand at one folder. */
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
