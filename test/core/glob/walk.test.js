import assert from "node:assert/strict";
import fs from "node:fs";
import { describe, it } from "node:test";
import { glob, globSync, walk, walkSync } from "../../../src/adapters/glob/index.ts";
import { drained, failing, sorted, tree, watched } from "./trees.js";

const ITEMS = [".h", "a.js", "d/b.js", "d/e/long.txt", "z/"];
const root = tree(ITEMS);
fs.utimesSync(`${root}/a.js`, 1000, 1000);

describe("walk", () => {
  const cases = [
    [{}, ".h a.js d d/b.js d/e d/e/long.txt z"],
    [{ sort: "reverse" }, "z d d/e d/e/long.txt d/b.js a.js .h"],
    [{ nodir: true, dot: false }, "a.js d/b.js d/e/long.txt"],
    [{ onlyDirectories: true, mark: true }, "d/ d/e/ z/"],
    [{ maxDepth: 1 }, ".h a.js d z"],
    [{ count: 3 }, ".h a.js d"],
    [{ count: 0 }, ""],
    [{ fragment: ".js", negative: "a" }, "d/b.js"],
    [{ regexp: /\.js$/g }, "a.js d/b.js"],
    [{ sizeGreater: 4, sizeLesser: 12 }, "d/b.js"],
    [{ sizeGreater: 2, count: 2 }, "a.js d/b.js"],
    [{ modifiedBefore: new Date(2_000_000) }, "a.js"],
    [{ modifiedAfter: 2_000_000, fragment: ".js" }, "d/b.js"],
    [{ filter: (entry) => entry.depth === 1 }, "d/b.js d/e"],
    [{ skip: "d/e" }, ".h a.js d d/b.js z"],
  ];
  for (const [given, expected] of cases) {
    it(`${Object.entries(given).join(" ")} gives ${expected || "nothing"}`, async () => {
      const options = { sort: true, ...given };
      assert.equal(walkSync(root, options).join(" "), expected);
      assert.equal((await walk(root, options)).join(" "), expected);
      assert.equal((await drained(walk(root, options))).join(" "), expected);
    });
  }

  it("asks descend about folders only, and lists one that it refuses", () => {
    const asked = [];
    const descend = (name, depth) => asked.push(`${name} ${depth}`) && name !== "e";
    assert.deepEqual(walkSync(root, { descend, sort: true }), [".h", "a.js", "d", "d/b.js", "d/e", "z"]);
    assert.deepEqual(asked, ["d 0", "e 1", "z 0"]);
  });

  it("gives names that are not UTF-8 as bytes", { skip: process.platform !== "linux" && "needs Linux" }, async () => {
    const folder = tree([]);
    const [outer, inner] = [Buffer.from([0x61, 0xff]), Buffer.from([0x61, 0xff, 0x2f, 0xfe])];
    fs.mkdirSync(Buffer.concat([Buffer.from(`${folder}/`), outer]));
    fs.writeFileSync(Buffer.concat([Buffer.from(`${folder}/`), inner]), "");
    for (const found of [walkSync(folder, { bytes: true }), await drained(walk(folder, { bytes: true }))]) {
      assert.deepEqual(
        found.map((bytes) => Buffer.from(bytes)),
        [outer, inner],
      );
    }
  });
});

describe("link cycles end", () => {
  it("lists a link to an ancestor without entering it", async () => {
    const cwd = tree(["a/f", "a/up -> ..", "a/here -> .", "me -> me"]);
    const expected = ["a", "a/f", "a/here", "a/up", "me"];
    assert.deepEqual(sorted(walkSync(cwd, { follow: true })), expected);
    assert.deepEqual(sorted(await glob("**/*", { cwd, follow: true })), expected);
  });

  it("goes once round two folders that link to each other", () => {
    const cwd = tree(["a/b -> ../b", "b/a -> ../a"]);
    assert.deepEqual(sorted(walkSync(cwd, { follow: true })), ["a", "a/b", "a/b/a", "b", "b/a", "b/a/b"]);
  });
});

for (const [form, match, list] of [
  ["async", glob, async (...args) => walk(...args)],
  ["sync", async (...args) => globSync(...args), async (...args) => walkSync(...args)],
]) {
  describe(`folders that can't be read, ${form}`, () => {
    it("a missing one matches nothing, and is an error to walk", async () => {
      assert.deepEqual(await match("**", { cwd: `${root}/missing` }), []);
      await assert.rejects(list(`${root}/missing`), { code: "ENOENT" });
    });

    it("a file is not an empty folder to walk", async () => {
      assert.deepEqual(await match("*", { cwd: `${root}/a.js` }), []);
      await assert.rejects(list(`${root}/a.js`), { code: "ENOTDIR" });
    });

    it("a forbidden one is passed over by a glob, and is an error to walk", async () => {
      const fs = failing(root, "d", "EACCES");
      assert.deepEqual(await match("**/*.js", { cwd: root, fs }), ["a.js"]);
      await assert.rejects(list(root, { fs }), { code: "EACCES" });
    });

    it("onError is told, and the walk goes on", async () => {
      const told = [];
      const onError = (error, path) => told.push([error.code, path]);
      assert.deepEqual(sorted(await list(root, { fs: failing(root, "d", "EACCES"), onError })), [
        ".h",
        "a.js",
        "d",
        "z",
      ]);
      assert.deepEqual(told, [["EACCES", `${root}/d`]]);
    });

    it("a failing disk is never hidden", async () => {
      await assert.rejects(match("**", { cwd: root, fs: failing(root, "d", "EIO") }), { code: "EIO" });
    });

    it("one that vanishes is listed as empty", async () => {
      const cwd = tree(ITEMS);
      const vanishing = watched(cwd, (name) => name === "d" && fs.rmSync(`${cwd}/d`, { recursive: true }));
      assert.deepEqual(sorted(await list(cwd, { fs: vanishing.fs })), [".h", "a.js", "d", "z"]);
    });
  });
}
