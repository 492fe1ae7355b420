import assert from "node:assert/strict";
import { test } from "node:test";
import { parseDate } from "../../../src/core/http/dates.ts";

const NOW = Date.UTC(2030, 5, 1);

for (const [text, wanted] of [
  ["Tue, 05 Mar 2024 07:08:09 GMT", Date.UTC(2024, 2, 5, 7, 8, 9)],
  ["Tuesday, 05-Mar-24 07:08:09 GMT", Date.UTC(2024, 2, 5, 7, 8, 9)],
  ["Tue Mar  5 07:08:09 2024", Date.UTC(2024, 2, 5, 7, 8, 9)],
  ["Monday, 01-Jan-80 00:00:00 GMT", Date.UTC(2080, 0, 1)],
  ["Thursday, 01-Jan-81 00:00:00 GMT", Date.UTC(1981, 0, 1)],
  ["Sat, 31 Dec 2016 23:59:60 GMT", Date.UTC(2017, 0, 1)],
  ["Fri, 30 Feb 2024 00:00:00 GMT", Number.NaN],
  ["Tue, 05 Mar 2024 24:00:00 GMT", Number.NaN],
  ["Tue, 05 Mar 2024 07:08:09 GMT, Tue, 05 Mar 2024 07:08:09 GMT", Number.NaN],
  ["2024-03-05", Number.NaN],
]) {
  test(`the date ${text}`, () => assert.equal(parseDate(text, NOW), wanted));
}
