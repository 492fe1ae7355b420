import assert from "node:assert/strict";
import fs from "node:fs";
import { describe, it } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { from, lastValueFrom, map, take, toArray } from "rxjs";
import { readFiles } from "../../../src/adapters/glob/index.ts";
import { drained, failing, tree } from "./trees.js";

const cwd = tree(["a.txt", "b.txt", "d/c.txt", "e.md"]);
const pathsOf = async (...args) => (await drained(readFiles(...args))).map(({ path, error }) => error?.code ?? path);

function reading(forbidden) {
  const read = [];
  const readFile = async (path) => {
    read.push(path);
    if (path === `${cwd}/${forbidden}`) throw Object.assign(new Error("forbidden"), { code: "EACCES" });
    return fs.readFileSync(path);
  };
  return { read, options: { cwd, sort: true, fs: { promises: { readFile } } } };
}

describe("readFiles", () => {
  it("gives path, stats and contents as bytes or text", async () => {
    const [item] = await drained(readFiles("a.*", { cwd }));
    assert.deepEqual([item.path, item.stats.size, Buffer.from(item.contents)], ["a.txt", 5, Buffer.from("a.txt")]);
    assert.equal((await drained(readFiles("a.*", { cwd, encoding: "hex" })))[0].contents, "612e747874");
  });

  it("takes patterns or a folder, sorted or reversed", async () => {
    assert.deepEqual(await pathsOf(".", { cwd, sort: true }), ["a.txt", "b.txt", "d/c.txt", "e.md"]);
    assert.deepEqual(await pathsOf(["**/*.txt", "!b*"], { cwd, sort: "reverse" }), ["d/c.txt", "a.txt"]);
    assert.deepEqual(await pathsOf("d", { cwd }), ["d/c.txt"]);
  });

  it("reads a file only when it is asked for", async () => {
    const { read, options } = reading();
    const items = readFiles("**", options)[Symbol.asyncIterator]();
    await items.next();
    await sleep(20);
    assert.deepEqual(read, [`${cwd}/a.txt`]);
    await items.return();
  });

  it("stops at an error, or goes on when told to", async () => {
    const { options } = reading("b.txt");
    await assert.rejects(pathsOf("**", options), { code: "EACCES" });
    assert.deepEqual(await pathsOf("**", { ...options, keepGoing: true }), ["a.txt", "EACCES", "d/c.txt", "e.md"]);
  });

  it("reports a folder that it may not read", async () => {
    const options = { cwd, sort: true, fs: failing(cwd, "d", "EACCES") };
    await assert.rejects(pathsOf("**", options), { code: "EACCES" });
    assert.deepEqual(await pathsOf("**", { ...options, keepGoing: true }), ["a.txt", "b.txt", "EACCES", "e.md"]);
  });
});

describe("readFiles as an Observable", () => {
  it("completes in RxJS", async () => {
    const contents = from(readFiles("*.txt", { cwd, sort: true, encoding: "utf8" })).pipe(map((item) => item.contents));
    assert.deepEqual(await lastValueFrom(contents.pipe(toArray())), ["a.txt", "b.txt"]);
  });

  it("passes an error on", async () => {
    await assert.rejects(lastValueFrom(from(readFiles("**", reading("b.txt").options))), { code: "EACCES" });
  });

  it("stops reading once unsubscribed", async () => {
    const { read, options } = reading();
    await lastValueFrom(from(readFiles("**", options)).pipe(take(1)));
    await sleep(20);
    assert.equal(read.length, 1);
  });
});
