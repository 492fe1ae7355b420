import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { pathToFileURL } from "node:url";
import { Entry, Glob, glob, globSync, PatternError } from "../../../src/adapters/glob/index.ts";
import { drained, sorted, tree, watched } from "./trees.js";

const cwd = tree([
  "a.js",
  ".h.js",
  "!n",
  "src/b.js",
  "src/C.MD",
  "src/deep/d.js",
  "lib/e.js",
  "link -> lib",
  "gone -> x",
]);

describe("glob options", () => {
  const cases = [
    ["*.js", { dot: true }, ".h.js a.js"],
    ["*.js", { cwd: pathToFileURL(`${cwd}/src`) }, "b.js"],
    ["*.js", { cwd: pathToFileURL(`${cwd}/src`).href }, "b.js"],
    ["/*.js", { root: "src" }, `${cwd}/src/b.js`],
    [["*.js", "../*.js"], { cwd: `${cwd}/src`, dotRelative: true }, "../a.js ./b.js"],
    ["*.js", { absolute: true }, `${cwd}/a.js`],
    [`${cwd}/*.js`, { absolute: false }, "a.js"],
    ["src/**", { mark: true, maxDepth: 2 }, "src/ src/C.MD src/b.js src/deep/"],
    ["d.js", { matchBase: true }, "src/deep/d.js"],
    ["{a,b}.js", { nobrace: true }, ""],
    ["@(a).js", { noext: true }, ""],
    ["SRC/c.md", { nocase: true }, "src/C.MD"],
    ["src/*", { nodir: true }, "src/C.MD src/b.js"],
    ["src/**/*.js", { noglobstar: true }, "src/deep/d.js"],
    ["**/e.js", {}, "lib/e.js"],
    ["**/e.js", { follow: true }, "lib/e.js link/e.js"],
    ["l*", { follow: true, nodir: true }, ""],
    [["l*/e.js", "gone"], { realpath: true }, "lib/e.js"],
    ["link/*", { realpath: true, ignore: "lib/**" }, ""],
    ["src/**/*", { includeChildMatches: false }, "src/C.MD src/b.js src/deep"],
    ["**", { includeChildMatches: false }, "."],
    ["src\\*.js", { windowsPathsNoEscape: true }, "src/b.js"],
    ["src/*.js", { posix: true }, "src/b.js"],
    ["src/**", { ignore: "src/deep" }, "src src/C.MD src/b.js src/deep/d.js"],
    ["src/*", { ignore: ["src/deep/../b.js", `${cwd}/src/*.MD`] }, "src/deep"],
    ["*.js", { ignore: "a.js/**" }, ""],
    ["*.js", { skip: "a.js/**" }, "a.js"],
    ["src/*", { ignore: { ignored: (entry) => entry.name === "b.js" } }, "src/C.MD src/deep"],
    ["**/*.js", { ignore: { childrenIgnored: (entry) => entry.name === "src" } }, "a.js lib/e.js"],
    [["**/*.js", "!src/**", "src/deep/*"], {}, "a.js lib/e.js src/deep/d.js"],
    [["!a.js", "*.js"], {}, "a.js"],
    ["!n", { nonegate: true }, "!n"],
    ["**/*", { onlyDirectories: true }, "lib src src/deep"],
    [["a.js", "*.js", "./a.*", "src/../a.js", "../root/a.js"], {}, "a.js"],
    [["a.js", "*.none"], { allowEmpty: false }, "a.js"],
    [["", "missing"], {}, ""],
    [[], {}, ""],
  ];
  for (const [patterns, options, expected] of cases) {
    it(`${JSON.stringify(patterns)} ${JSON.stringify(options)}`.replaceAll(cwd, "CWD"), async () => {
      assert.equal(sorted(globSync(patterns, { cwd, ...options })).join(" "), expected);
      assert.equal(sorted(await glob(patterns, { cwd, ...options })).join(" "), expected);
    });
  }

  it("gives entries that know their place and stats", async () => {
    const [entry] = await glob("src/**/d.js", { cwd, withFileTypes: true, stat: true });
    assert.ok(entry instanceof Entry && entry.isFile());
    assert.deepEqual([entry.cwd, entry.base, entry.path], [cwd, `${cwd}/src`, `${cwd}/src/deep/d.js`]);
    assert.deepEqual([entry.name, entry.relative(), entry.depth, entry.stats.size], ["d.js", "src/deep/d.js", 2, 13]);
  });

  it("names a literal path that is missing, on request", async () => {
    await assert.rejects(glob("missing", { cwd, allowEmpty: false }), { code: "ENOENT", message: /missing/ });
  });

  it("runs a Glob again in every form, and lends its options", async () => {
    const found = new Glob("*.js", { cwd });
    const forms = [await found.walk(), found.walkSync(), [...found], found, found.iterate(), found.iterateSync()];
    for (const form of [...forms, found.stream(), found.streamSync()]) assert.deepEqual(await drained(form), ["a.js"]);
    assert.deepEqual(new Glob("lib/*", found).walkSync(), ["lib/e.js"]);
  });
});

describe("a folder that can't give a match is never read", () => {
  const cases = [
    [["**/*.js", "!src"], {}, ["", "lib"]],
    [["**/*.js", "!**/deep/**"], {}, ["", "lib", "src"]],
    ["**", { ignore: "src/**" }, ["", "lib"]],
    ["src/**", { ignore: "src/**" }, []],
    ["**", { skip: "src" }, ["", "lib"]],
    ["**", { ignore: { childrenIgnored: ({ name }) => name === "src" } }, ["", "lib"]],
    ["**", { descend: (name) => name !== "src" }, ["", "lib"]],
    ["**", { maxDepth: 1 }, [""]],
    [["src/*.js", "src/*.MD"], {}, ["src"]],
    ["src/deep/d.js", {}, []],
  ];
  for (const [patterns, options, expected] of cases) {
    it(`${JSON.stringify(patterns)} ${Object.keys(options)}`, async () => {
      for (const run of [glob, globSync]) {
        const { fs, read } = watched(cwd);
        await run(patterns, { ...options, cwd, fs });
        assert.deepEqual(sorted(read), expected);
      }
    });
  }
});

describe("bad input is refused before any walk", () => {
  const cases = [
    ["a long pattern", "a".repeat(65_537), {}, /longer than 65536/],
    ["a huge range", "{1..1000000000}", {}, /more than 10000/],
    ["multiplied braces", "{a,b}".repeat(40), {}, /more than 10000/],
    ["deeply nested braces", `${"{".repeat(20_000)}a,b${"}".repeat(20_000)}`, {}, /more than 1000 braces/],
    ["a huge range to ignore", "*", { ignore: "{1..10001}" }, /more than 10000/],
    ["an exclusion that climbs from **", "*", { skip: "**/../a" }, /`\.\.` after/],
    ["negations alone", "!a", {}, /negation/],
    ["a number", 5, {}, /string/],
    ["matchBase without **", "a", { matchBase: true, noglobstar: true }, /matchBase/],
  ];
  for (const [name, pattern, options, message] of cases) {
    it(name, () => {
      assert.throws(
        () => new Glob(pattern, options),
        (error) => error instanceof PatternError && message.test(error.message),
      );
    });
  }

  it("options that make no sense", async () => {
    await assert.rejects(glob("*", { cwd, maxDepth: "deep" }), /maxDepth must be a number/);
    await assert.rejects(glob("*", { cwd, modifiedAfter: new Date("never") }), /modifiedAfter/);
    await assert.rejects(glob("*", { cwd, absolute: true, withFileTypes: true }), TypeError);
  });

  it("but a range at the limit is taken", () => {
    assert.deepEqual(globSync("{1..10000}", { cwd: tree(["10000"]) }), ["10000"]);
  });
});
