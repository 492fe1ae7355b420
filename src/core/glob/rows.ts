import { GLOBSTAR } from "minimatch";
import { PatternError, type Row } from "./pattern.ts";

export function withoutTrailing(row: Row, part: Row[number]): Row {
  return row.slice(0, row.findLastIndex((each) => each !== part) + 1);
}

/** Cancels each `..` against the part before it, since an exclusion only ever sees a path from the top down. */
export function withoutParents(row: Row): Row {
  const kept: Row[number][] = [];
  for (const [at, part] of row.entries()) {
    if ((part === "" || part === ".") && at < row.length - 1) continue;
    if (part !== "..") kept.push(part);
    else if (kept.pop() === GLOBSTAR)
      throw new PatternError("An exclusion can't have `..` after `**`; name the folder.");
  }
  return kept;
}
