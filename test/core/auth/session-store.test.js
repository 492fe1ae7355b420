import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { files } from "../../../src/adapters/node/files.ts";
import { SessionStore } from "../../../src/core/auth/sessions.ts";
import { DataFolder } from "../../../src/core/storage/data-folder.ts";
import { tempFolder } from "../../support/folders.js";

async function open(folder = tempFolder()) {
  const clock = { ms: Date.UTC(2030, 0), now: () => clock.ms, elapsed: () => clock.ms };
  return { folder, clock, store: await SessionStore.open(await DataFolder.open(files, folder), clock) };
}

test("a session expires, whether or not it was seen before", async () => {
  const { store, clock } = await open();
  const [seen, unseen] = [
    await store.begin({ user: "ann" }, "a.test", 60),
    await store.begin({ user: "bo" }, "a.test", 60),
  ];
  clock.ms += 59_000;
  assert.equal((await store.find(seen, "a.test")).user, "ann");
  clock.ms += 1000;
  assert.deepEqual([await store.find(seen, "a.test"), await store.find(unseen, "a.test")], [undefined, undefined]);
});

test("the record of a sign-out stays as long as its session could, and no longer", async () => {
  const { store, clock, folder } = await open();
  const end = async (seconds) =>
    store.end(await store.find(await store.begin({ user: "ann" }, "a.test", seconds), "a.test"));
  await end(60);
  await end(86_400);
  clock.ms += 2 * 3_600_000;
  await end(60);
  assert.equal(fs.readdirSync(`${folder}/sessions/records`).length, 2);
});

test("groups that no cookie could hold reach another process, and another folder's key opens nothing", async () => {
  const { store, folder } = await open();
  const groups = Array.from({ length: 300 }, () => crypto.randomUUID());
  const cookie = await store.begin({ user: "ann", claims: { issuer: "i", clientId: "c", groups } }, "a.test", 60);
  assert.ok(cookie.length < 1000);
  assert.deepEqual((await (await open(folder)).store.find(cookie, "a.test")).claims.groups, groups);
  assert.equal(await (await open()).store.find(cookie, "a.test"), undefined);
});

test("a damaged key is reported, and not replaced", async () => {
  await assert.rejects(open(tempFolder({ "sessions/key": "short" })), /sessions\/key is damaged\. Remove it/);
});
