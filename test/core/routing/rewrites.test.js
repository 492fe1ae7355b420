import assert from "node:assert/strict";
import { test } from "node:test";
import { splitTarget } from "../../../src/core/net/url-path.ts";
import { Rewrites } from "../../../src/core/routing/rewrites.ts";

for (const [rules, asked, expected] of [
  [{ "/": "/a/", "/*": "/b/" }, "/?q", "/a/?q"],
  [{ "/*": "/b/", "/x/*": "/long/" }, "/x/1", "/long/1"],
  [{ "/*": "/admin/" }, "/admin", "/admin"],
  [{ "/*": "/admin/" }, "/administer", "/admin/administer"],
  [{ "/*": "/admin" }, "/a%2fb", "/admin/a%2fb"],
  [{ "/*": "/admin/" }, "/admin/%2e%2e/secret", "/admin/secret"],
  [{ "/old/*": "/" }, "/old/a", "/a"],
  [{ "/pub*": "/public/" }, "/pub../secret", "/public/secret"],
  [{ "/caf%C3%A9": "/x" }, "/%63af%c3%a9", "/x"],
  [{ "/a": "/b" }, "/c/../d", "/c/../d"],
]) {
  test(`${JSON.stringify(rules)} turns ${asked} into ${expected}`, () => {
    const { path, query } = new Rewrites(new Map(Object.entries(rules))).apply(splitTarget(asked));
    assert.equal(path + query, expected);
  });
}
