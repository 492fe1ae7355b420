import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { pathPattern, textPattern } from "../../src/core/text/wildcards.ts";

const matches = (glob, path) => pathPattern([glob])(path.split("/").slice(1));

test("a glob is for the whole path", () => {
  for (const [glob, yes, no] of [
    ["/", ["/"], ["/a"]],
    ["/a/**", ["/a", "/a/", "/a/b/c"], ["/ab"]],
    ["/**/*.{css,js}", ["/a.js", "/a/.b/c.css"], ["/a.json", "/a.js/b"]],
    ["/v[0-9]/?", ["/v1/a"], ["/vx/a", "/v1/ab"]],
    ["/\\*", ["/*"], ["/a"]],
  ]) {
    for (const path of yes) assert.ok(matches(glob, path), `${glob} ${path}`);
    for (const path of no) assert.ok(!matches(glob, path), `${glob} ${path}`);
  }
});

test("a pattern agrees with a regular expression", () => {
  const textOf = (...letters) => fc.array(fc.constantFrom(...letters), { maxLength: 8 }).map((all) => all.join(""));
  const agrees = (pattern, text) =>
    textPattern(pattern)(text) === new RegExp(`^${pattern.replaceAll("*", ".*")}$`).test(text);
  fc.assert(fc.property(textOf("a", "b", "*"), textOf("a", "b"), agrees), { numRuns: 5000 });
});

test("what would take a regular expression for ever ends", () => {
  assert.equal(textPattern(`${"*a".repeat(20)}b`)("a".repeat(60_000)), false);
  assert.equal(matches(`${"/**/a".repeat(20)}/b`, "/a".repeat(30_000)), false);
});
