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

/** Logic that may have to wait. Yielding undefined offers the driver the results so far. */
export type Work<Value> = Generator<Promise<unknown> | undefined, Value, unknown>;

export function* settle<Value>(outcome: Outcome<Value>): Work<Value | Error> {
  return outcome instanceof Promise ? ((yield outcome) as Value | Error) : outcome;
}

export function* settleAll<Value>(outcomes: Outcome<Value>[]): Work<(Value | Error)[]> {
  const waits = outcomes.some((outcome) => outcome instanceof Promise);
  return (waits ? yield Promise.all(outcomes) : outcomes) as (Value | Error)[];
}

/** A batch of just these names, for a folder that need not be listed. */
export function lookUp(disk: Disk, folder: string, names: readonly string[]): Outcome<Batch> {
  const gather = (found: (Stats | Error)[]): Batch => {
    const entries: Listed[] = [];
    const failures: [string, Error][] = [];
    for (const [at, stats] of found.entries()) {
      const name = names[at] as string;
      if (stats instanceof Error) failures.push([folder + name, stats]);
      else entries.push(listed(name, stats));
    }
    return { entries, rest: undefined, failures };
  };
  const outcomes = names.map((name) => disk.lstat(folder + name));
  return disk.lookahead === 0 ? gather(outcomes as (Stats | Error)[]) : Promise.all(outcomes).then(gather);
}

function listed(name: string, kind: Kinded): Listed {
  return {
    name,
    isFile: () => kind.isFile(),
    isDirectory: () => kind.isDirectory(),
    isSymbolicLink: () => kind.isSymbolicLink(),
  };
}
