import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { globSync } from "../../../src/adapters/glob/index.ts";
import { bashMatches, needsBash } from "./bash.js";
import * as make from "./generate.js";
import { sorted, tree } from "./trees.js";

const PARTS = [make.WILDCARDS, make.BRACES, make.EXTGLOBS, make.LITERALS, make.ESCAPED, make.GLOBSTARS].flat();

/** Returns how many patterns matched something. */
function compare(patterns, cwd, options = {}, shellOptions = []) {
  const expected = bashMatches(patterns, cwd, shellOptions);
  for (const [at, pattern] of patterns.entries()) {
    // A leading `**` matches the folder itself, which Bash has no way to spell.
    const spellable = (match) => match !== "." || !pattern.startsWith("**");
    const matches = sorted(globSync(pattern, { ...options, cwd })).filter(spellable);
    assert.deepEqual({ pattern, matches }, { pattern, matches: expected[at].filter(spellable) });
  }
  return expected.filter((matches) => matches.length > 0).length;
}

function patternsOf(random, parts, count) {
  // Bash alone makes `**` before a doubled slash match at least one folder.
  return Array.from({ length: count }, () => make.randomPattern(random, parts).replaceAll("**//", "**/"));
}

describe("generated patterns match what Bash matches", needsBash, () => {
  for (const seed of make.SEEDS) {
    it(`with links, seed ${seed}`, () => {
      const random = make.randomOf(seed);
      const cwd = tree(make.randomItems(random));
      assert.ok(compare(patternsOf(random, PARTS, 80), cwd) > 5);
      compare(patternsOf(random, PARTS, 30), cwd, { dot: true }, ["dotglob"]);
      compare(patternsOf(random, [...make.WILDCARDS, "**", "d*", "*.Js"], 20), cwd, { nocase: true }, ["nocaseglob"]);
    });

    it(`with .., seed ${seed}`, () => {
      const random = make.randomOf(seed);
      const cwd = tree(make.randomItems(random, { links: false }));
      const side = () => make.randomPattern(random, ["*", "**", "a", "b", "?", "[a-c]*"], { decorated: false });
      const patterns = Array.from({ length: 20 }, () => `./${side()}/../${side()}`);
      assert.ok(compare([...patterns, "*/../*"], cwd) > 0);
    });
  }
});

describe("chosen patterns match what Bash matches", needsBash, () => {
  const files = ["a/.dot/x/y", "a/abx/g/h", "a/aby/g/h", "a/b/c/d", "a/bc/e/f", "a/c/d/c/b", "a/cb/e/f", "a/z/.y/b"];
  const cwd = tree([...files, "a/symlink/a/b/c -> ../..", "a/broken -> nowhere", "a/to-file -> b/c/d", "a/me -> me"]);
  const elsewhere = tree(["one/", "two"]);
  const round = "a/b/c/";
  const kinds = {
    "** beside a link cycle":
      "**/a **/a/** ./**/a ./**/a/**/ ./**/a/** ./**/a/**/a/**/ **/c/* a/**/c/* a/**/**/b **/./**/a",
    "through a link cycle": `a/symlink/a/**/* a/symlink/${round.repeat(3)}/${round}///${round}**/b/c/** a/*/*/*/*/*/*`,
    "doubled slashes and dots": "a//c//d//*//b a/*/+(c|g)/./d .//a/./b/. a/ab{x/g,y}/**///**/ . ./ a/*/.",
    "trailing slashes": "a/*/ a/**/ a/b/c/d/ a/to-file/ a/broken/ a/symlink/a/b/c/ a/b/c/d/** +(a|b)/a{/,b*}/**",
    "..": "a/**/[cg]/../[cg] a/*/.. a/b/../c/* a/missing/../b a/b/c/d/.. ../root/a/* .. a/b/**/../*",
    "absolute paths in braces": `{./*/*,${elsewhere}/*} {${elsewhere}/*,*} ${elsewhere}/**/ ${cwd}/a/{b,c}/**`,
    "links that lead nowhere": "a/broken a/bro* a/broken/* a/broken/** a/me a/me/* a/me/**",
    "dots in brackets": "a/[.]dot a/[.] a/.[.] a/[.][.]/a a/.[!.]* a/\\.dot",
    "empty and unclosed parts": "{,a} a/{,b} a/[ a/{b a/{b} a/*** a/**b a/!(symlink)/**",
  };
  for (const [kind, patterns] of Object.entries(kinds)) {
    it(kind, () => assert.ok(compare(patterns.split(" "), cwd) > 0));
  }
});
