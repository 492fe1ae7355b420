// The disk as a directory walk needs it.

export interface Kinded {
  isFile(): boolean;
  isDirectory(): boolean;
  isSymbolicLink(): boolean;
}

export interface Listed extends Kinded {
  readonly name: string;
}

/** The part of `fs.Stats` that every file system gives. */
export interface Stats extends Kinded {
  readonly size: number;
  readonly mode: number;
  readonly mtimeMs: number;
  readonly mtime: Date;
}

/** Some or all of a folder's entries. */
export interface Batch {
  readonly entries: readonly Listed[];
  readonly rest: Cursor | undefined;
  /** By path, for entries that were looked up one by one. */
  readonly failures?: readonly (readonly [string, Error])[];
}

export interface Cursor {
  read(): Outcome<Batch>;
  close(): void;
}

/** Failures are values, so a read that was started early and never awaited rejects nothing. */
export type Outcome<Value> = Value | Error | Promise<Value | Error>;

/** A blocking disk never returns a promise, which is all that sets the two kinds of walk apart. */
export interface Disk {
  /** How many folders are worth reading at once; 0 for a disk that blocks. */
  readonly lookahead: number;
  list(folder: string): Outcome<Batch>;
  lstat(path: string): Outcome<Stats>;
  stat(path: string): Outcome<Stats>;
  realPath(path: string): Outcome<string>;
}
