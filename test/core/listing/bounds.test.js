import assert from "node:assert/strict";
import { it } from "node:test";
import { Fields } from "../../../src/core/http/fields.ts";
import { readQuery } from "../../../src/core/listing/query.ts";
import { Scan } from "../../../src/core/listing/scan.ts";
import { Busy, Gate } from "../../../src/core/net/gate.ts";

const file = (name) => ({ name, isFile: () => true, isDirectory: () => false, isSymbolicLink: () => false });
const LONG_NAMES = Array.from({ length: 100 }, (_, n) => file(String(n).padStart(255, "a")));

/** A scan of one folder of long names, on a clock that moves 10 ms whenever it is read. */
async function scan(glob, seconds) {
  const folder = { names: [], path: "/", realPath: "/", info: { kind: "directory", size: 0, modifiedMs: 0 } };
  const outcome = { batches: [], pauses: 0 };
  let now = 0;
  const soon = (task) => {
    outcome.pauses++;
    setImmediate(task);
  };
  const context = {
    platform: { clock: { elapsed: () => (now += 10), soon } },
    root: { find: async () => folder, childRule: async () => () => true },
    disk: { list: () => ({ entries: LONG_NAMES, rest: undefined }) },
    limits: { searchEntries: 1000 },
  };
  const walk = new Scan(context, folder, readQuery(String(new URLSearchParams({ glob })), new Fields()).selection);
  for await (const items of walk.items(seconds)) outcome.batches.push(items.length);
  return { ...outcome, truncated: walk.truncated };
}

it("the costliest patterns that are accepted pause every few names", async () => {
  for (const glob of [`${"+(?)".repeat(62)}?*`, `${"+(a|aa)".repeat(35)}*`, `+(*!(${"*aa".repeat(17)})?)*`]) {
    const { batches, pauses, truncated } = await scan(glob, 100);
    assert.deepEqual([batches.reduce((sum, count) => sum + count), truncated], [100, undefined], glob);
    assert.ok(Math.max(...batches) <= 5 && pauses >= 20, glob);
  }
});

it("a scan that runs out of time says so", async () => {
  const { batches, truncated } = await scan("*a".repeat(100), 0.1);
  assert.match(truncated, /limits\.search_seconds/);
  assert.ok(batches.length < 10);
});

it("a gate lets some run and some wait, refuses the rest, and survives a failure", async () => {
  const gate = new Gate(1, 1);
  const log = [];
  let fail;
  const first = gate.run(() => new Promise((_, reject) => (fail = reject)));
  const second = gate.run(async () => log.push("second"));
  await assert.rejects(
    gate.run(async () => log.push("refused")),
    Busy,
  );
  assert.deepEqual(log, []);
  fail(new Error("broken"));
  await assert.rejects(first, /broken/);
  await second;
  await gate.run(async () => log.push("third"));
  assert.deepEqual(log, ["second", "third"]);
});
