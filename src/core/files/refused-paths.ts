// A case of `when` that refuses a path also keeps that file out of listings, searches, ZIPs and writes.

import type { PathCase } from "../settings/handlers.ts";
import { foldName } from "../text/file-names.ts";
import { pathPattern } from "../text/wildcards.ts";

/** Matches in any letter case, with or without a final slash, and as PHP reads `/a.php/more` and `/index.php/a`. */
export function refusedPaths(globs: readonly string[]): (names: readonly string[]) => boolean {
  const matches = pathPattern(globs.map(foldName));
  return (given) => {
    const names = given.map(foldName);
    const script = names.findIndex((name) => name.endsWith(".php"));
    const toggled = names.at(-1) === "" ? names.slice(0, -1) : [...names, ""];
    if (matches(names) || matches(toggled)) return true;
    return (
      script !== -1 &&
      (matches(names.slice(0, script + 1)) ||
        (names[script] === "index.php" && script < names.length - 1 && matches(names.toSpliced(script, 1))))
    );
  };
}

/** Whether the first match in any of the lists refuses the path. */
export function refusalTest(lists: readonly (readonly PathCase[])[]): (names: readonly string[]) => boolean {
  const tests = lists.map((list) =>
    list.map(({ paths, refuses }) => ({ refuses, fits: paths && (refuses ? refusedPaths : pathPattern)(paths) })),
  );
  return (names) => tests.some((list) => list.find(({ fits }) => fits?.(names) !== false)?.refuses);
}
