import assert from "node:assert/strict";
import path from "node:path";
import { test } from "node:test";
import { files } from "../../../src/adapters/node/files.ts";
import { loadConfigFile } from "../../../src/core/config/load.ts";
import { failureOf, folder, loadText, server, textWith } from "./helpers.js";

const utf32 = (text) => Buffer.from(Uint32Array.from(text, (character) => character.codePointAt(0)).buffer);
const ENCODERS = {
  "UTF-8": (text) => Buffer.from(text),
  "UTF-16LE": (text) => Buffer.from(text, "utf16le"),
  "UTF-16BE": (text) => Buffer.from(text, "utf16le").swap16(),
  "UTF-32LE": utf32,
  "UTF-32BE": (text) => utf32(text).swap32(),
};

for (const [name, encode] of Object.entries(ENCODERS)) {
  test(`${name} is read with and without a byte-order mark`, async () => {
    for (const mark of ["", "\ufeff"]) {
      const { settings } = await loadText(encode(mark + JSON.stringify({ a: server({ server_name: "Café 🏛" }) })));
      assert.equal(settings.servers[0].title, "Café 🏛");
    }
  });
}

test("a legacy code page is refused in a value and harmless in a comment", async () => {
  const { message } = await failureOf(loadText(Buffer.from(textWith(""), "latin1")));
  assert.match(message, /line 1: home\.server_name: .*Save it as UTF-8/);
  const { warnings } = await loadText(Buffer.from(`// café\n${JSON.stringify({ a: server() })}`, "latin1"));
  assert.deepEqual(warnings, []);
});

test("text that was encoded twice gets a warning", async () => {
  const { warnings } = await loadText(Buffer.from(textWith("")).toString("latin1"));
  assert.match(warnings[0], /garbled/);
});

test("comments, trailing commas and odd spaces are skipped, but not inside strings", async () => {
  const { settings } = await loadText(textWith('\u00a0/* a */"http":\u3000{ "put": "a\u00a0// b", },\u00a0// c'));
  assert.deepEqual(settings.servers[0].commands, { PUT: "a\u00a0// b" });
});

for (const [line, expected] of [
  ["“bind”: “::1”", /typographic quote/],
  ['"bind": "::1”', /typographic quote/],
  ["'bind': '::1'", /double quotes/],
  ["# note", /Use \/\//],
  ["```", /Markdown fence/],
  ['"files": { "listing": True }', /lower case/],
  ['"bind": "::1" "files": {}', /comma is missing/],
  ['"path": { "web_root": "C:\\new" }', /forward slashes/],
  ['"path": { "web_root": "C:\\www" }', /forward slashes/],
  ['"path": { "web_root": "C:\\\\www\\" }', /hides the closing quote/],
  ['"http": { "put": "C:\\tools" }', /forward slashes/],
  ['"server_name": "Again"', /duplicate key, first given on line 1/],
  ['"redirect_domain": { "A.test": ["", 5], "a.test.": ["", 6] }', /same as "A.test"/],
  ['"__proto__": { "bind": "::1" }', /home\.__proto__: unknown key/],
  [`"bind": ${"[".repeat(20000)}`, /nested/],
]) {
  test(`one error, on its line: ${line.slice(0, 60)}`, async () => {
    const { problems, message } = await failureOf(loadText(textWith(line)));
    assert.match(message, expected);
    assert.deepEqual(
      problems.map((problem) => problem.line),
      [2],
    );
  });
}

test("all errors come at once and in order, cross-checks included", async () => {
  const { problems, code } = await failureOf(
    loadText(`{
      "a": { "ports": { "open": 80, "secure": "x" } }
      "b": { "server_name": "B", "one": 1, "two": 2,
        "ports": { "open": 80, "secure": 443 },
        "domain_local": ["ok.test",
          "not ok"] } }`),
  );
  assert.equal(code, "CONFIG");
  assert.deepEqual(
    problems.map(({ line, key }) => `${line} ${key}`),
    ["2 a.ports.secure", "3 ", "3 b.one", "3 b.two", "4 b.ports.open", "6 b.domain_local[1]"],
  );
});

test("names that objects inherit are ordinary names", async () => {
  const body = JSON.stringify(server({ redirect_domain: { constructor: ["", 9] } }));
  const [only] = (await loadText(`{ "__proto__": ${body} }`)).settings.servers;
  assert.equal(only.name, "__proto__");
  assert.deepEqual(
    only.rules.map(({ host }) => host),
    ["constructor"],
  );
});

test("a file that is empty, of the wrong shape, too large or missing says so", async () => {
  for (const [contents, expected] of [
    ["", /no server/],
    ['{ "$schema": "x" }', /no server/],
    ["[1]", /top level/],
    [JSON.stringify(server()), /inside a named server/],
    [Buffer.alloc((16 << 20) + 1, " "), /at most 16 MiB/],
  ]) {
    assert.match((await failureOf(loadText(contents))).message, expected);
  }
  assert.match((await failureOf(loadConfigFile(files, path.join(folder, "none")))).message, /does not exist/);
  assert.match((await failureOf(loadConfigFile(files, folder))).message, /is a folder/);
});

test("port 0 gets a warning in a file", async () => {
  const { warnings } = await loadText(JSON.stringify({ a: server({ ports: { open: 0, secure: 1 } }) }));
  assert.match(warnings.join(), /line 1: a\.ports\.open: port 0/);
});
