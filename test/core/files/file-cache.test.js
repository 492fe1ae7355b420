import assert from "node:assert/strict";
import { test } from "node:test";
import { RootCache } from "../../../src/core/files/file-cache.ts";

test("a file that is read after its root has closed takes no room in the shared cache", () => {
  const added = [];
  const root = new RootCache({ admits: () => true, add: ({ key }) => added.push(key) }, {}, false);
  const info = { size: 1, changedMs: 0.5, modifiedMs: 0.5 };
  const file = { names: ["a"], path: "/a", info, representation: { size: 1 }, content: new Uint8Array(1) };
  root.offer("/before", file, 60_000, 0);
  root.close();
  root.offer("/after", file, 60_000, 0);
  assert.deepEqual(added, ["/before"]);
});
