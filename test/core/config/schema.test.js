import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { Validator } from "@cfworker/json-schema";
import { schemaText, shapeText } from "../../../scripts/schema.ts";
import { classic, loadText, server } from "./helpers.js";

const read = (name) => fs.readFileSync(new URL(`../../../${name}`, import.meta.url), "utf8");
const accepts = (value) => new Validator(JSON.parse(read("config.schema.json")), "7").validate(value).valid;

test("the JSON Schema and the library's type are current (npm run schema)", () => {
  assert.deepEqual(JSON.parse(read("config.schema.json")), JSON.parse(schemaText()));
  assert.equal(read("src/core/config/shape.ts"), shapeText());
});

test("the JSON Schema accepts the inherited format and refuses mistakes", () => {
  assert.ok(accepts(classic));
  assert.ok(!accepts({ a: { ports: { open: 80 } } }));
  assert.ok(accepts({ a: { routes: { "a.test": 80, "a.test/b": { root: "b", headers: { Vary: null } } } } }));
  assert.ok(!accepts({ a: server({ redirect_domains: {} }) }));
  assert.ok(!accepts({ a: server({ redirect_domain: { "a.test": [""] } }) }));
});

test("the example fits the JSON Schema and loads with no warning", async () => {
  assert.ok(accepts(JSON.parse(read("config.json"))));
  assert.deepEqual((await loadText(read("config.json"))).warnings, []);
});
