import assert from "node:assert/strict";
import { test } from "node:test";
import { BanTable } from "../../../src/core/abuse/ban-table.ts";
import { RateTable } from "../../../src/core/abuse/rate-table.ts";

const newClock = () => ({
  ms: 1,
  elapsed() {
    return this.ms;
  },
});
const strike = (client, failures = 2) => ({ server: "s", client, offence: "a test", failures, seconds: 600 });

test("a ban doubles each time, up to a week, and old failures are forgotten", () => {
  const clock = newClock();
  const table = new BanTable(clock);
  const lengths = Array.from({ length: 12 }, () => {
    const seconds = table.strike(strike("a")) + table.strike(strike("a"));
    clock.ms += seconds * 1000 + 1;
    return seconds;
  });
  assert.deepEqual([...lengths.slice(0, 3), lengths.at(-1)], [600, 1200, 2400, 7 * 86_400]);
  table.strike(strike("b"));
  clock.ms += 11 * 60_000;
  assert.equal(table.strike(strike("b")), 0);
});

test("a million addresses push out no ban in force, and the tables stay bounded", async () => {
  const table = new BanTable(newClock());
  table.strike(strike("first", 1));
  for (let at = 0; at < 1_000_000; at++) table.strike(strike(String(at), 1 + (at % 2)));
  const { changes } = await table.newsAfter(-1);
  assert.deepEqual([changes[0], changes.length], [["first s", 600_000], 100_000]);
  assert.ok(table.strikes.size <= 50_000);
});

test("a rate's window opens again, and its table keeps a busy client among many", () => {
  const clock = newClock();
  const table = new RateTable(clock);
  const take = (key) => table.take({ key, requests: 1, seconds: 10 });
  assert.deepEqual([take("busy"), take("busy")], [0, 10_000]);
  for (let at = 0; at < 300_000; at++)
    assert.equal(take(at % 10_000 === 0 ? "busy" : String(at)) > 0, at % 10_000 === 0);
  assert.ok(table.newer.size + table.older.size <= 100_000);
  clock.ms += 10_000;
  assert.equal(take("busy"), 0);
});
