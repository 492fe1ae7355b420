import assert from "node:assert/strict";
import { it } from "node:test";
import { Fields } from "../../../src/core/http/fields.ts";
import { itemOf, leading, sortInSlices } from "../../../src/core/listing/order.ts";
import { readQuery } from "../../../src/core/listing/query.ts";

const COUNT = 40_000;
const { selection } = readQuery("", new Fields());
const inOrder = Array.from({ length: COUNT }, (_, n) => `f${n}`);
const shuffled = inOrder.map((_, n) => inOrder[(n * 7919 + 13) % COUNT]).map((path) => itemOf(path, 0, selection));
const paths = (items) => items.map(({ path }) => path);

it("picks the leading items as a full sort would", async () => {
  for (const count of [1, 250, 1000])
    assert.deepEqual(paths(await leading(shuffled, count, selection, { pauseIfDue() {} })), inOrder.slice(0, count));
});

it("sorts in natural order, and never goes through the whole list between two pauses", async () => {
  let touched = new Set();
  let most = 0;
  const watched = shuffled.map((item) => ({
    ...item,
    get isFolder() {
      touched.add(item);
      return false;
    },
  }));
  const pauseIfDue = () => {
    most = Math.max(most, touched.size);
    touched = new Set();
  };
  assert.deepEqual(paths(await sortInSlices(watched, selection, { pauseIfDue })), inOrder);
  assert.ok(most > 0 && most < COUNT / 4, `${most} items in one slice`);
});
