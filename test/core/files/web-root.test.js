import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { files } from "../../../src/adapters/node/files.ts";
import { Secrets } from "../../../src/core/files/secrets.ts";
import { WebRoot } from "../../../src/core/files/web-root.ts";
import { tempFolder } from "../../support/index.js";

test("a file may be written although its inode was a secret's a moment ago", async () => {
  const folder = tempFolder({ "config.json": "{}", "www/": "", "data/": "" });
  let now = 0;
  const platform = { files, clock: { elapsed: () => now, now: Date.now } };
  const secrets = new Secrets(platform, { file: `${folder}/config.json`, servers: [] }, `${folder}/data`);
  const root = new WebRoot(platform, { folder: `${folder}/www`, mount: "", hide: [], readOnly: [] }, secrets);
  const path = `${folder}/www/a`;
  fs.linkSync(`${folder}/config.json`, path);
  const found = { names: ["a"], path, realPath: path, info: await files.stat(path) };
  assert.match(await root.whyUnwritable(found), /config file/);
  fs.rmSync(`${folder}/config.json`);
  now += 10;
  assert.equal(await root.whyUnwritable(found), undefined);
});
