import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { dataFolder } from "../../../src/adapters/node/data-location.ts";
import { files } from "../../../src/adapters/node/files.ts";
import { codedError } from "../../../src/core/errors.ts";
import { DataFolder } from "../../../src/core/storage/data-folder.ts";
import { temporaryFolder } from "../certificates/setup.js";

test("opening writes nothing, and preparing records format 1", async (t) => {
  const folder = `${temporaryFolder(t)}/a/b`;
  const data = await DataFolder.open(files, folder);
  assert.equal(fs.existsSync(folder), false);
  await data.prepare();
  assert.equal(fs.readFileSync(`${folder}/format`, "utf8"), "1\n");
});

test("a newer or unreadable format, or a file in place of the folder, is refused", async (t) => {
  const folder = temporaryFolder(t);
  for (const [text, message] of Object.entries({ "2\n": /format 2, from a newer/, "": /not hold a format number/ })) {
    fs.writeFileSync(`${folder}/format`, text);
    await assert.rejects(DataFolder.open(files, folder), { code: "DATA", message });
  }
  const inFile = DataFolder.open(files, `${folder}/format`).then((data) => data.prepare());
  await assert.rejects(inFile, { code: "DATA", message: /--data/ });
});

test("without hard links, one creator wins and a dead one's claim is finished", async (t) => {
  t.mock.method(fs.promises, "link", () => Promise.reject(codedError("ENOTSUP", "no links")));
  const folder = temporaryFolder(t);
  const data = await DataFolder.open(files, folder);
  const won = await Promise.all(Array.from({ length: 16 }, (_, index) => data.create("raced", `${index}`, 0o600)));
  assert.equal(won.filter(Boolean).length, 1);
  assert.equal(await data.read("raced"), `${won.indexOf(true)}`);

  fs.mkdirSync(`${folder}/left.claim`);
  fs.writeFileSync(`${folder}/left.claim/draft`, "first");
  assert.equal(await data.create("left", "second", 0o600), false);
  assert.equal(await data.read("left"), "first");
  assert.deepEqual(fs.readdirSync(folder).sort(), ["left", "raced"]);
});

test("the folder is the flag, else PORTICO_DATA, else the platform's", () => {
  const at = (flag, env, platform = "linux", home = "/home/u") => dataFolder(flag, { platform, env, home });
  assert.equal(at("/flag", { PORTICO_DATA: "/env" }), "/flag");
  assert.equal(at(undefined, { PORTICO_DATA: "~/env" }), "/home/u/env");
  assert.equal(at(undefined, { PORTICO_DATA: "", XDG_DATA_HOME: "/xdg" }), "/xdg/portico");
  assert.equal(at(undefined, { XDG_DATA_HOME: "relative" }), "/home/u/.local/share/portico");
  assert.equal(at(undefined, {}, "darwin"), "/home/u/Library/Application Support/Portico");
  assert.equal(at(undefined, {}, "win32", "C:\\Users\\u"), "C:\\Users\\u\\AppData\\Local\\Portico");
  assert.equal(dataFolder("here"), files.resolve("here"));
});
