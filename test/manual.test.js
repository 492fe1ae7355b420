import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { ROOT } from "../scripts/tasks/places.js";
import { files } from "../src/adapters/node/files.ts";
import { loadConfigFile } from "../src/core/config/load.ts";
import { manualBlocks, newIdentity, tempFolder } from "./support/index.js";

const inFolder = (folder) =>
  fs
    .readdirSync(path.join(ROOT, "docs", folder))
    .filter((name) => name.endsWith(".md"))
    .map((name) => path.join(folder, name));
const pages = ["..", ".", "guides", "reference"].flatMap(inFolder);
const prose = (file) => fs.readFileSync(file, "utf8").replace(/^```.*?^```/gms, "");

const identity = await newIdentity("localhost");
// Long enough for a token, and valid base64url for an EAB key.
const SECRET = "0123456789abcdef".repeat(4);
const CONTENTS = { file: SECRET, ca: identity.ca, client_ca: identity.ca, cert: identity.cert, key: identity.key };

/** A folder with the example as its config.json. The files and variables that it names are supplied. */
function folderFor(example) {
  const tree = {};
  for (const [, name] of example.matchAll(/"env": "(\w+)"/g)) process.env[name] = SECRET;
  tree["config.json"] = example.replace(/"(file|ca|client_ca|cert|key)": "([^"]+)"/g, (whole, key, name) => {
    if (key === "key" && !/\.(pem|key)$/.test(name)) return whole;
    // An absolute path, or one in the home folder, must not be written to.
    const standIn = `${key}-${path.basename(name)}`;
    tree[standIn] = CONTENTS[key];
    return `"${key}": "${standIn}"`;
  });
  return tempFolder(tree);
}

test("every configuration in the manual loads, and warns of nothing but its folders", async () => {
  const blocks = pages.flatMap((page) => manualBlocks(page, "jsonc").map((text) => [page, text]));
  assert.ok(blocks.length >= 10);
  for (const [page, text] of blocks) {
    // A block that starts with a key is part of a server.
    const whole = text.startsWith("{")
      ? text
      : `{ "a": { "server_name": "A", "ports": { "open": 1, "secure": 2 }, ${text} } }`;
    const { warnings } = await loadConfigFile(files, `${folderFor(whole)}/config.json`).catch(({ message }) =>
      assert.fail(`${page}: ${message}`),
    );
    assert.deepEqual(
      warnings.filter((warning) => !/does not exist|not verified/.test(warning)),
      [],
      page,
    );
  }
});

test("every link in the manual leads to a file and a heading", () => {
  for (const page of pages.map((each) => path.join(ROOT, "docs", each))) {
    for (const [, target, anchor] of prose(page)
      .replace(/`[^`\n]*`/g, "")
      .matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)) {
      const file = target === "" ? page : path.resolve(page, "..", target);
      assert.ok(fs.existsSync(file), `${page}: ${target}`);
      if (anchor === undefined) continue;
      const anchors = [...prose(file).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, "")
          .replaceAll(" ", "-"),
      );
      assert.ok(anchors.includes(anchor), `${page}: ${target}#${anchor}`);
    }
  }
});

test("every place that the architecture names exists", () => {
  const places = [
    ...prose(path.join(ROOT, "docs/architecture.md")).matchAll(/`((?:cli|core|adapters|browser)\/[^`]*)`/g),
  ];
  assert.ok(places.length > 15);
  assert.deepEqual(
    places.map(([, place]) => place).filter((place) => !fs.existsSync(path.join(ROOT, "src", place))),
    [],
  );
});
