import type { Batch, Disk, Kinded, Listed, Outcome, Stats } from "../platform/disk.ts";

/** A coroutine: it yields a promise to wait for it, or undefined to let the driver take the results so far. */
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

const MAX_BATCH = 1024;

/** Sorts a whole folder, and ends a batch after each entry that may be a folder, so that its contents come next. */
export function sortedBatch(entries: readonly Listed[], reverse: boolean): Batch {
  const sorted = entries.toSorted((first, second) => (first.name < second.name !== reverse ? -1 : 1));
  const from = (start: number): Batch => {
    let end = start;
    while (end < sorted.length && end - start < MAX_BATCH && sorted[end++]?.isFile());
    const rest = end < sorted.length ? { read: () => from(end), close() {} } : undefined;
    return { entries: sorted.slice(start, end), rest };
  };
  return from(0);
}
