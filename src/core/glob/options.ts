import type { Entry } from "./entry.ts";

export type Patterns = string | readonly string[];

export interface IgnoreLike {
  ignored?(entry: Entry): boolean;
  childrenIgnored?(entry: Entry): boolean;
}

/** How a pattern is read. */
export interface PatternOptions {
  /** Wildcards match a leading dot. */
  dot?: boolean;
  /** A pattern with no slash matches names at any depth. */
  matchBase?: boolean;
  nobrace?: boolean;
  /** Default: true on macOS and Windows. */
  nocase?: boolean;
  noext?: boolean;
  noglobstar?: boolean;
  /** A leading `!` is part of the name. */
  nonegate?: boolean;
  /** `hasMagic` counts braces. */
  magicalBraces?: boolean;
  /** A backslash separates, and never escapes. */
  windowsPathsNoEscape?: boolean;
  /** A value of `process.platform`. */
  platform?: string;
}

/** What `glob` and `walk` share. */
export interface WalkOptions {
  /** Names that start with a dot. Default: false for `glob`, true for `walk`. */
  dot?: boolean;
  /** `**` goes through links to folders. A link back into the current path is listed and not entered. */
  follow?: boolean;
  /** 1 is the children of `cwd`. */
  maxDepth?: number;
  /** Left out of the results. A pattern that ends in `/**` also keeps the folder from being read. */
  ignore?: Patterns | IgnoreLike;
  /** Left out of the results, and never read. */
  skip?: Patterns;
  /** Asked before a folder is read; a refused one is still listed. `depth` is 0 for the children of `cwd`. */
  descend?(name: string, depth: number, relativePath: string): boolean;

  nodir?: boolean;
  onlyDirectories?: boolean;
  /** The name must hold this text. */
  fragment?: string;
  /** The name must not hold this text. */
  negative?: string;
  /** The name must match. */
  regexp?: RegExp;
  /** Only files of more bytes than this. */
  sizeGreater?: number;
  /** Only files of fewer bytes than this. */
  sizeLesser?: number;
  modifiedAfter?: Date | number;
  modifiedBefore?: Date | number;
  filter?(entry: Entry): boolean;
  /** Stops after this many results. */
  count?: number;

  /** Depth first, with each folder's names in code-unit order. Otherwise the order is the file system's. */
  sort?: boolean | "reverse";
  /** Default: only for an absolute pattern. */
  absolute?: boolean;
  dotRelative?: boolean;
  /** Folders end in a separator. */
  mark?: boolean;
  /** `/` separates on Windows too. */
  posix?: boolean;
  /** Resolves links in results, and drops those that lead nowhere. */
  realpath?: boolean;
  /** Fills in `Entry.stats`. */
  stat?: boolean;
  /** Results are entries. */
  withFileTypes?: boolean;
  /** Results are the bytes of paths. */
  bytes?: boolean;

  /** Told of each entry that can't be read, after which the walk goes on. It may throw to stop it. */
  onError?(error: Error, path: string): void;
  signal?: AbortSignal;
  /** Functions to use in place of those of `node:fs`, `promises` among them. */
  fs?: object;
}

export interface GlobOptions extends WalkOptions, PatternOptions {
  /** A path or a `file:` URL. Default: the working folder. */
  cwd?: string | URL;
  /** Where patterns that begin with `/` start. */
  root?: string;
  /** When false, a folder that matches is not entered. Default: true. */
  includeChildMatches?: boolean;
  /** When false, a pattern with no wildcard that names nothing is an `ENOENT` error. Default: true. */
  allowEmpty?: boolean;
}

export type Result<Options> = Options extends { withFileTypes: true }
  ? Entry
  : Options extends { bytes: true }
    ? Uint8Array
    : string;
