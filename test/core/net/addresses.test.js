import assert from "node:assert/strict";
import { test } from "node:test";
import { AddressSet, normalAddress, parseRange } from "../../../src/core/net/addresses.ts";

const set = (...ranges) => new AddressSet(ranges.map(parseRange));

test("addresses have one normal form", () => {
  const spellings = ["[2001:DB8:0::1]", "::ffff:7f00:1", "fe80::1%eth0", "127.1", "01.2.3.4"];
  assert.deepEqual(spellings.map(normalAddress), ["2001:db8::1", "127.0.0.1", "fe80::1", undefined, undefined]);
});

test("a range holds its first and last address and no others", () => {
  const ranges = set("192.0.2.77/25", "2001:db8::/127");
  const asked = ["192.0.2.0", "192.0.2.127", "192.0.2.128", "2001:db8::1", "2001:db8::2"];
  assert.deepEqual(asked.map(ranges.has, ranges), [true, true, false, true, false]);
});

test("all of one family says nothing of the other", () => {
  assert.deepEqual([set("::/0").has("192.0.2.1"), set("0.0.0.0/0").has("::1")], [false, false]);
  assert.deepEqual([set("::/0").has("::1"), set("0.0.0.0/0").has("192.0.2.1")], [true, true]);
});
