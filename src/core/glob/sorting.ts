import type { Batch, Listed } from "../platform/disk.ts";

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
