import type * as v from "valibot";
import { quote } from "./problems.ts";

interface Section {
  readonly entries: v.ObjectEntries;
}

/** What to do about a key that `section` does not have. */
export function adviseOnKey(key: string, section: Section): string {
  if (/^(\/\/|#|_*comment)/i.test(key)) return "For a comment, start a line with // and no quotes.";
  const known = Object.keys(section.entries);
  const near = nearest(key, known);
  if (near !== undefined) return `Did you mean ${quote(near)}?`;
  for (const [name, entry] of Object.entries(section.entries)) {
    const inner = ("wrapped" in entry ? entry.wrapped : entry) as Partial<Section>;
    const misplaced = nearest(key, Object.keys(inner.entries ?? {}));
    if (misplaced !== undefined) return `Did you mean ${quote(misplaced)} inside ${quote(name)}?`;
  }
  return `Remove it, or use one of: ${known.join(", ")}.`;
}

export function nearest(key: string, known: readonly string[]): string | undefined {
  const fold = (text: string): string => text.toLowerCase().replace(/[\s_-]/g, "");
  const given = fold(key);
  let best: string | undefined;
  let limit = Math.min(3, Math.max(1, Math.floor(given.length / 3)));
  for (const candidate of known) {
    const folded = fold(candidate);
    const edits = Math.abs(folded.length - given.length) > limit ? limit + 1 : distance(given, folded);
    if (edits > limit) continue;
    best = candidate;
    limit = edits - 1;
  }
  return best;
}

/** Edits from one text to the other; swapping two neighbours counts as one. */
function distance(from: string, to: string): number {
  const costs: number[][] = [];
  const cost = (i: number, j: number): number => costs[i - 1]?.[j - 1] ?? i + j;
  for (let i = 1; i <= from.length; i++) {
    const row: number[] = [];
    costs.push(row);
    for (let j = 1; j <= to.length; j++) {
      const swapped = i > 1 && j > 1 && from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1];
      const change = swapped ? cost(i - 2, j - 2) + 1 : cost(i - 1, j - 1) + Number(from[i - 1] !== to[j - 1]);
      row.push(Math.min(change, cost(i - 1, j) + 1, cost(i, j - 1) + 1));
    }
  }
  return cost(from.length, to.length);
}
