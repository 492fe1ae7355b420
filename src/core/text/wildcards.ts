// Patterns that are matched against what a client sends. Each takes time in proportion to the text's length times its own.

const ANY = Symbol("any run");
type Part<Test> = Test | typeof ANY;
/** A character, or a class of them. */
type Letter = string | RegExp;

/** When a later part fails, only the last `ANY` has to take more, so no position is tried twice for a part. */
function matchesAll<Test, Item>(
  parts: readonly Part<Test>[],
  items: ArrayLike<Item>,
  fits: (test: Test, item: Item) => boolean,
): boolean {
  let [part, afterAny, resumeAt] = [0, -1, 0];
  for (let at = 0; at < items.length; ) {
    const test = parts[part];
    if (test === ANY) [afterAny, resumeAt] = [++part, at];
    else if (test !== undefined && fits(test, items[at] as Item)) [part, at] = [part + 1, at + 1];
    else if (afterAny === -1) return false;
    else [part, at] = [afterAny, ++resumeAt];
  }
  while (parts[part] === ANY) part++;
  return part === parts.length;
}

function fitsLetter(test: Letter, letter: string): boolean {
  return typeof test === "string" ? test === letter : test.test(letter);
}

/** A test for a whole text, in which `*` is any text. */
export function textPattern(pattern: string): (text: string) => boolean {
  const parts = pattern.split("").map((letter) => (letter === "*" ? ANY : letter));
  return (text) => matchesAll<string, string>(parts, text, fitsLetter);
}

const MAX_ALTERNATIVES = 256;

function expandBraces(glob: string): string[] {
  const [whole, choices] = /(?<!\\)\{([^{}]*)\}/.exec(glob) ?? [];
  if (whole === undefined || choices === undefined) return [glob];
  const all = new Set<string>();
  for (const choice of choices.split(",")) {
    for (const each of expandBraces(glob.replace(whole, () => choice))) all.add(each);
    if (all.size > MAX_ALTERNATIVES) throw new Error(`its braces give more than ${MAX_ALTERNATIVES} paths`);
  }
  return [...all];
}

function lettersOf(segment: string): Part<Letter>[] {
  return (segment.match(/\\.|\[[^\]]+\]|./gs) ?? []).map((token) => {
    if (token === "*") return ANY;
    if (token === "?") return /./s;
    return token.length > 2 ? new RegExp(token.replace(/^\[!/, "[^")) : token.slice(-1);
  });
}

/**
 * A test for the names of a whole path; a final slash is a last, empty name. The globs have `*`, `**`, `?`, `[a-z]` and
 * `{a,b}`. Throws if one is malformed.
 */
export function pathPattern(globs: readonly string[]): (names: readonly string[]) => boolean {
  const rows = globs.flatMap(expandBraces).map((glob) =>
    glob
      .split("/")
      .slice(1)
      .map((segment) => (segment === "**" ? ANY : lettersOf(segment))),
  );
  const fits = (letters: Part<Letter>[], name: string): boolean =>
    matchesAll<Letter, string>(letters, name, fitsLetter);
  return (names) => rows.some((row) => matchesAll(row, names, fits));
}
