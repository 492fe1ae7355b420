import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { filesUnder, ROOT } from "../../scripts/tasks/places.js";
import { rename } from "../../src/adapters/node/rename.ts";

/** A system whose renames fail with each of `codes` in turn, and then succeed. */
function failing(platform, codes) {
  const system = {
    platform,
    calls: [],
    waited: 0,
    async rename(...names) {
      const code = codes[system.calls.push(names) - 1];
      if (code !== undefined) throw Object.assign(new Error(code), { code });
    },
    async pause(ms) {
      system.waited += ms;
    },
  };
  return system;
}

test("on Windows, a rename waits for a file that is held", async () => {
  const system = failing("win32", ["EPERM", "EBUSY", "EACCES"]);
  await rename("a", "b", system);
  assert.deepEqual(system.calls, Array(4).fill(["a", "b"]));
  assert.ok(system.waited > 0 && system.waited < 100);
});

test("it gives up after five seconds, with the system's error", async () => {
  const system = failing("win32", Array(1000).fill("EBUSY"));
  await assert.rejects(rename("a", "b", system), { code: "EBUSY" });
  assert.equal(system.waited, 5000);
});

test("other errors, and other systems, fail at once", async () => {
  for (const each of ["win32 ENOENT", "win32 EXDEV", "linux EPERM", "linux EBUSY", "darwin EACCES"]) {
    const [platform, code] = each.split(" ");
    const system = failing(platform, [code]);
    await assert.rejects(rename("a", "b", system), { code });
    assert.deepEqual([system.calls.length, system.waited], [1, 0], each);
  }
});

test("no other file asks the system for a rename", () => {
  const direct = /(?:fs|promises)\.rename\(|renameSync|\brename\b.*from "node:fs/;
  const found = filesUnder(path.join(ROOT, "src")).filter((file) => direct.test(fs.readFileSync(file, "utf8")));
  assert.deepEqual(found, [path.join(ROOT, "src/adapters/node/rename.ts")]);
});
