import path from "node:path";

// GLOB_SEED=100 GLOB_ROUNDS=500 looks further than the usual run.
const FIRST_SEED = Number(process.env.GLOB_SEED ?? 1);
export const SEEDS = Array.from({ length: Number(process.env.GLOB_ROUNDS ?? 10) }, (_, at) => FIRST_SEED + at);

const NAMES = ["a", "b", "c", "ab", "a.js", "b.js", "c.ts", "D", "E.JS", ".h", ".i.js"];
const ODD_NAMES = ["x y", "[a]", "{a,b}", "é", "日本", "😀", "!n", "#c", "-f", "a*", "(p)", "q\\r", "l\nm", "..d"];
export const WILDCARDS = ["*", "*", "*", "?", "??", "*.js", "a*", "*b", ".*", "[ab]", "[!a]*", "[a-c].?s", "*.*"];
export const BRACES = ["{a,b}", "*.{js,ts}", "{a..c}", "{a,b/*}", "{.h,c}", "a{,b}"];
export const EXTGLOBS = ["+(a|b)", "@(a|c)*", "?(a)b", "*(a|b).js", "!(a)", "!(*.js)", "@(.h|b)", "[[:upper:]]*"];
export const LITERALS = ["a", "b", "c", "a.js", ".h", "D"];
export const ESCAPED = ["\\[a\\]", "a\\*", "x\\ y", "é", "\\{a,b\\}", "q\\\\r", "\\(p\\)"];
export const GLOBSTARS = Array(9).fill("**");

export function randomOf(seed) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  const next = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
  const below = (limit) => Math.floor(next() * limit);
  return { below, chance: (odds) => next() < odds, pick: (list) => list[below(list.length)] };
}

/** Items for `tree`. Links lead to files, to folders (their own ancestors too), to themselves and to nothing. */
export function randomItems(random, { links = true, odd = true } = {}) {
  const folders = ["."];
  const items = new Map();
  for (let count = 0; count < 70; count++) {
    const parent = random.pick(folders);
    const name = path.join(parent, random.pick(odd && random.chance(0.15) ? ODD_NAMES : NAMES));
    if (items.has(name)) continue;
    if (links && random.chance(0.13)) {
      const target = random.pick([
        random.pick(folders),
        random.pick(folders),
        random.pick([name, ...items.keys()]),
        "nowhere",
      ]);
      items.set(name, `${name} -> ${path.relative(parent, target) || "."}`);
    } else if (name.split("/").length < 5 && random.chance(parent === "." ? 0.6 : 0.3)) {
      folders.push(name, ...(parent === "." ? [name, "."] : []));
      items.set(name, `${name}/`);
    } else items.set(name, name);
  }
  return [...items.values()];
}

export function randomPattern(random, parts, { decorated = true } = {}) {
  const chosen = Array.from({ length: 1 + random.below(4) }, () => random.pick(parts));
  if (!decorated) return chosen.join("/");
  const joined = chosen.reduce(
    (left, right) => left + (random.chance(0.06) ? random.pick(["//", "/./"]) : "/") + right,
  );
  return (random.chance(0.12) ? "./" : "") + joined + (random.chance(0.15) ? "/" : "");
}

/** Each option takes one of its values now and then. */
export function randomOptions(random, choices) {
  const chosen = Object.entries(choices).filter(() => random.chance(0.2));
  return Object.fromEntries(chosen.map(([name, values]) => [name, random.pick(values)]));
}
