import assert from "node:assert/strict";
import { test } from "node:test";
import { files } from "../../../src/adapters/node/files.ts";
import { loadConfigFile } from "../../../src/core/config/load.ts";
import { ConfigError } from "../../../src/core/schema/problems.ts";
import { manualBlocks, tempFolder } from "../../support/index.js";
import { bytesOf, forAll, mutated, oneOf } from "./property.js";

const folder = tempFolder();
const examples = [
  "guides/apps.md",
  "guides/publish-a-site.md",
  "guides/share-a-folder.md",
  "reference/access.md",
  "guides/public-https.md",
].flatMap((page) => manualBlocks(page, "jsonc"));
const SPICES = [...'{}[]",:*/\\.%', "null", "[]", "{}", "-1", "1e9", "__proto__", "\\u0000", "\\ud800"];

test(
  "any config file is loaded, or gets a list of errors",
  forAll([mutated(oneOf(...examples), SPICES)], (text) =>
    loadConfigFile({ ...files, read: async () => bytesOf(text) }, `${folder}/config.json`).catch((error) =>
      assert.ok(error instanceof ConfigError && error.problems.length > 0, error),
    ),
  ),
);
