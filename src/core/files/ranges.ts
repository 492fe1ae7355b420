import { splitTokens } from "../http/fields.ts";

/** Players and PDF viewers ask for fewer. A request with more gets the whole file. */
const MAX_RANGES = 64;

export interface ByteRange {
  readonly start: number;
  /** One past the last byte. */
  readonly end: number;
}

/**
 * RFC 9110 section 14.1.2. Undefined means that the header is to be ignored,
 * and an empty list that nothing in it can be satisfied.
 */
export function parseRanges(header: string, size: number): ByteRange[] | undefined {
  if (!/^bytes=/i.test(header)) return undefined;
  const specs = splitTokens(header.slice("bytes=".length));
  if (specs.length === 0 || specs.length > MAX_RANGES || size === 0) return undefined;
  const ranges: ByteRange[] = [];
  for (const spec of specs) {
    const [, first = "", last = ""] = /^(\d*)-(\d*)$/.exec(spec) ?? [];
    if ((first === "" && last === "") || (first !== "" && last !== "" && Number(last) < Number(first)))
      return undefined;
    const start = first === "" ? Math.max(0, size - Number(last)) : Number(first);
    const end = first === "" || last === "" ? size : Math.min(size, Number(last) + 1);
    if (start < end) ranges.push({ start, end });
  }
  return withoutOverlap(ranges);
}

/** Keeps the order asked for, unless ranges overlap: no request gets more bytes than the file has. */
function withoutOverlap(ranges: ByteRange[]): ByteRange[] {
  const merged: ByteRange[] = [];
  for (const range of ranges.toSorted((first, second) => first.start - second.start)) {
    const previous = merged.at(-1);
    if (previous === undefined || range.start >= previous.end) merged.push(range);
    else merged[merged.length - 1] = { start: previous.start, end: Math.max(previous.end, range.end) };
  }
  return merged.length === ranges.length ? ranges : merged;
}
