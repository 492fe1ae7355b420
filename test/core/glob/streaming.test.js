import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import { describe, it } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import {
  glob,
  globIterate,
  globIterateSync,
  globStream,
  globStreamSync,
  globSync,
} from "../../../src/adapters/glob/index.ts";
import { drained, tree, watched } from "./trees.js";

const many = tree(Array.from({ length: 100 }, (_, at) => `${at}/file`));
const FORMS = { globIterate, globIterateSync, globStream, globStreamSync };

describe("a stream keeps to its consumer's pace", () => {
  for (const form of [globStream, globStreamSync]) {
    it(form.name, async () => {
      const { fs, read } = watched(many);
      const stream = form("*/f*", { cwd: many, fs });
      await once(stream, "readable");
      await sleep(30);
      assert.ok(read.length < 40, `read ${read.length} folders while paused`);
      assert.equal((await drained(stream)).length, 100);
    });
  }
});

describe("a signal stops a walk with its reason", () => {
  const reason = new Error("enough");

  it("before it starts", async () => {
    const options = { cwd: many, signal: AbortSignal.abort(reason) };
    await assert.rejects(glob("**", options), reason);
    assert.throws(() => globSync("**", options), reason);
  });

  for (const [name, form] of Object.entries(FORMS)) {
    it(`in the middle of ${name}`, async () => {
      const controller = new AbortController();
      let count = 0;
      await assert.rejects(async () => {
        for await (const _ of form("**", { cwd: many, signal: controller.signal }))
          if (++count === 3) controller.abort(reason);
      }, reason);
      assert.ok(count < 30);
    });
  }
});

describe("a folder too large for one read", { skip: process.platform !== "linux" && "needs /proc" }, () => {
  const cwd = tree(["seed"]);
  for (let at = 0; at < 4000; at++) fs.linkSync(`${cwd}/seed`, `${cwd}/${String(at).padStart(40, "n")}`);
  const isOpen = () =>
    fs.readdirSync("/proc/self/fd").some((descriptor) => {
      try {
        return fs.readlinkSync(`/proc/self/fd/${descriptor}`) === cwd;
      } catch {
        return false;
      }
    });

  for (const [name, form] of Object.entries(FORMS)) {
    it(`is read in pieces by ${name}, and closed after a break`, async () => {
      for await (const _ of form("*", { cwd })) {
        assert.ok(isOpen());
        break;
      }
      for (let tries = 0; tries < 200 && isOpen(); tries++) await sleep(5);
      assert.ok(!isOpen());
    });
  }

  it("is given whole, and closed at a count or a callback's failure", async () => {
    assert.equal(new Set(await drained(globIterate("*", { cwd }))).size, 4001);
    assert.equal((await drained(globIterate("*", { cwd, count: 5 }))).length, 5);
    await assert.rejects(drained(globIterate("*", { cwd, filter: () => assert.fail("refused") })), /refused/);
    assert.ok(!isOpen());
  });
});
