import type { Kinded, Stats } from "../platform/disk.ts";

export interface EntryPlace {
  readonly name: string;
  readonly path: string;
  readonly parentPath: string;
  readonly relative: string;
  readonly cwd: string;
  readonly base: string;
  readonly depth: number;
}

/** Something that a walk found. */
export class Entry {
  readonly name: string;
  /** Absolute, like `parentPath`, `cwd` and `base`. */
  readonly path: string;
  readonly parentPath: string;
  readonly cwd: string;
  /** The part of the matching pattern that comes before its first wildcard. */
  readonly base: string;
  /** 0 for the children of `cwd`. */
  readonly depth: number;
  /** From `lstat`, when `stat` or a filter asked for it; for a followed link, its target's. */
  stats: Stats | undefined = undefined;
  readonly #relative: string;
  readonly #kind: Kinded;

  constructor(place: EntryPlace, kind: Kinded) {
    this.name = place.name;
    this.path = place.path;
    this.parentPath = place.parentPath;
    this.cwd = place.cwd;
    this.base = place.base;
    this.depth = place.depth;
    this.#relative = place.relative;
    this.#kind = kind;
  }

  /** From `cwd`; "" for `cwd` itself. */
  relative(): string {
    return this.#relative;
  }

  fullpath(): string {
    return this.path;
  }

  isFile(): boolean {
    return this.#kind.isFile();
  }

  isDirectory(): boolean {
    return this.#kind.isDirectory();
  }

  isSymbolicLink(): boolean {
    return this.#kind.isSymbolicLink();
  }
}
