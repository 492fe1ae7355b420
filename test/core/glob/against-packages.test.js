import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { describe, it } from "node:test";
import fastGlob from "fast-glob";
import * as theirs from "glob";
import * as ours from "../../../src/adapters/glob/index.ts";
import * as make from "./generate.js";
import { drained, sorted, tree } from "./trees.js";

const PARTS = [make.WILDCARDS, make.BRACES, make.EXTGLOBS, make.LITERALS, make.ESCAPED, make.GLOBSTARS].flat();
const FLAGS = [
  "dot",
  "dotRelative",
  "absolute",
  "mark",
  "matchBase",
  "nobrace",
  "nocase",
  "nodir",
  "noext",
  "posix",
  "stat",
  "realpath",
];
const OPTIONS = {
  ...Object.fromEntries(FLAGS.map((name) => [name, [true]])),
  maxDepth: [0, 1, 2, 3],
  ignore: ["a/**", "**/*.js", "*", "**/b", "**/b/**", "*/", "./{a,c}/**/", "a/../b", ["*/a", "D/**"]],
};

function agree(patterns, options, found, expected) {
  assert.deepEqual({ patterns, options, found: sorted(found) }, { patterns, options, found: sorted(expected) });
  return Math.min(found.length, 1);
}

/** Leaves out what the Bash tests settle the other way: glob lets `file/**` match, and `*` with a slash any link. */
function sharedPattern(random, links) {
  for (;;) {
    const pattern = make.randomPattern(random, PARTS);
    // glob takes two globstars with a dot between them for one, which enters fewer links.
    if (pattern.includes("**/./**")) continue;
    if (!(links ? /(?:\*\*|\/)$/ : /\/\*\*\/?$/).test(pattern)) return pattern;
  }
}

describe("generated patterns and options give what glob gives", () => {
  for (const seed of make.SEEDS) {
    it(`seed ${seed}`, () => {
      const random = make.randomOf(seed);
      const links = seed % 2 === 0;
      const cwd = tree(make.randomItems(random, { links }));
      let matched = 0;
      for (let round = 0; round < 60; round++) {
        const patterns = Array.from({ length: 1 + random.below(2) }, () => sharedPattern(random, links));
        const options = { ...make.randomOptions(random, OPTIONS), cwd };
        // glob walks past maxDepth in some cases, to links whose targets are within it.
        if (options.realpath) delete options.maxDepth;
        const found = ours.globSync(patterns, { ...options, nonegate: true });
        matched += agree(patterns, options, found, new Set(theirs.globSync(patterns, options)));
      }
      assert.ok(matched > 3);
    });
  }

  it("agrees on hasMagic", () => {
    for (const pattern of [...PARTS, "", "a/b", "[a]", "{a}"]) {
      for (const options of [{}, { magicalBraces: true }, { noext: true }, { nobrace: true, magicalBraces: true }]) {
        assert.equal(
          ours.hasMagic(pattern, options),
          theirs.hasMagic(pattern, { ...options, nonegate: true }),
          pattern,
        );
      }
    }
  });
});

describe("generated patterns and negations give the files that fast-glob gives", () => {
  const parts = ["*", "*", "**", "**", "*.js", "a*", "[ab]", "{a,b}", "*.{js,ts}", "@(a|c)*"];
  for (const seed of make.SEEDS) {
    it(`seed ${seed}`, () => {
      const random = make.randomOf(seed);
      const cwd = tree(make.randomItems(random, { links: false, odd: false }));
      let matched = 0;
      for (let round = 0; round < 25; round++) {
        // fast-glob can't start below a file, and lets `file/**` match.
        const pattern = () =>
          `${random.pick(["*", "**"])}/${make.randomPattern(random, parts, { decorated: false })}`.replace(
            /\*\*$/,
            "**/*",
          );
        const patterns = [
          pattern(),
          pattern(),
          ...(random.chance(0.5) ? [random.pick(["!a/**/*", "!**/b/**/*", "!**/c"])] : []),
        ];
        const options = { cwd, dot: random.chance(0.3), absolute: random.chance(0.2) };
        const found = ours.globSync(patterns, { ...options, nodir: true });
        matched += agree(patterns, options, found, fastGlob.sync(patterns, options));
      }
      assert.ok(matched > 3);
    });
  }
});

describe("every form gives the same results", () => {
  const choices = { ...OPTIONS, follow: [true], skip: ["a", "**/c"], onlyDirectories: [true], sort: [true, "reverse"] };
  for (const seed of make.SEEDS) {
    it(`seed ${seed}`, async () => {
      const random = make.randomOf(seed);
      const cwd = tree(make.randomItems(random));
      for (let round = 0; round < 5; round++) {
        const patterns = [make.randomPattern(random, PARTS), random.pick(["**", "**/*.js", "*/*"])];
        const options = { ...make.randomOptions(random, choices), cwd };
        const inOrder = options.sort ? (found) => found : sorted;
        const expected = inOrder(ours.globSync(patterns, options));
        assert.equal(new Set(expected).size, expected.length);
        for (const form of [ours.glob, ours.globIterate, ours.globIterateSync, ours.globStream, ours.globStreamSync]) {
          const found = inOrder(await drained(await form(patterns, options)));
          assert.deepEqual({ form, patterns, options, found }, { form, patterns, options, found: expected });
        }
      }
    });
  }

  it("walk lists what was made, and escape finds each path again", async () => {
    const items = make.randomItems(make.randomOf(7));
    const cwd = tree(items);
    const made = sorted(items.map((item) => item.split(" -> ")[0].replace(/\/$/, "")));
    assert.deepEqual(sorted(ours.walkSync(cwd)), made);
    assert.deepEqual(sorted(await ours.walk(cwd)), made);
    assert.deepEqual(sorted(await drained(ours.walk(cwd))), made);
    for (const name of ["!n", "{a,b}", "[a]", "+(a)", "q\\r", "#c", "?"]) {
      fs.writeFileSync(path.join(cwd, `${name}.x`), "");
      made.push(`${name}.x`);
    }
    for (const name of made) {
      assert.deepEqual(ours.globSync(ours.escape(name), { cwd }), [name]);
      assert.equal(ours.unescape(ours.escape(name)), name);
    }
  });
});
