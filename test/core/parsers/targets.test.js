import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { parseRanges } from "../../../src/core/files/ranges.ts";
import { normalAddress } from "../../../src/core/net/addresses.ts";
import { hostOfAuthority, urlHost } from "../../../src/core/net/hosts.ts";
import {
  canonicalPath,
  decodePath,
  encodePath,
  removeDotSegments,
  splitTarget,
} from "../../../src/core/net/url-path.ts";
import { Rewrites } from "../../../src/core/routing/rewrites.ts";
import { nameFromBytes } from "../../../src/core/text/file-names.ts";
import { bytesOf, forAll, joined, mutated, noise, oneOf, some } from "./property.js";

const place = fc.nat(40);
const spec = fc.oneof(
  fc
    .tuple(place, place)
    .map(([first, more]) => [`${first}-${first + more}`, (at) => at >= first && at <= first + more]),
  place.map((first) => [`${first}-`, (at) => at >= first]),
  place.map((last) => [`-${last}`, (at, size) => at >= size - last]),
);
const specs = fc.array(spec, { minLength: 1, maxLength: 5 });
const headerOf = (all) => `bytes=${all.map(([text]) => text).join(", ")}`;
const placesIn = (ranges) =>
  ranges.flatMap(({ start, end }) => Array.from({ length: end - start }, (_, at) => start + at));

test(
  "ranges give each byte that was asked for, once",
  forAll([specs, fc.integer({ min: 1, max: 50 })], (all, size) => {
    const wanted = Array.from({ length: size }, (_, at) => at).filter((at) => all.some(([, holds]) => holds(at, size)));
    assert.deepEqual(
      placesIn(parseRanges(headerOf(all), size)).sort((a, b) => a - b),
      wanted,
    );
  }),
);

test(
  "any Range stays within the file",
  forAll([mutated(specs.map(headerOf), ["-", ",", "9".repeat(400), "e", " "]), fc.nat(50)], (header, size) => {
    const ranges = parseRanges(header, size) ?? [];
    for (const { start, end } of ranges) assert.ok(Number.isInteger(start) && start >= 0 && start < end && end <= size);
    assert.equal(new Set(placesIn(ranges)).size, placesIn(ranges).length);
  }),
);

const STEPS = [
  "/",
  "/",
  "/",
  ".",
  "..",
  "%2e",
  "%2E%2e",
  "a",
  "pub",
  "%61",
  "%2f",
  "%25",
  "%",
  "%2",
  "%00",
  "%c3%a9",
  "\xe9",
  "e",
  "2",
  ";",
];
const path = joined("/", some(oneOf(...STEPS), 10));

// Without the leading "/.", Node's URL misses a dot segment that follows a name such as ".pub".
test(
  "dot segments go as the URL standard has them go",
  forAll([path.filter((text) => !text.includes("\xe9"))], (text) =>
    assert.equal(removeDotSegments(text), new URL(`http://a.test/.${text}`).pathname),
  ),
);

test(
  "any path is refused, or holds no dot segment and no NUL",
  forAll([joined("/", mutated(path, STEPS))], (text) => {
    for (const name of decodePath(text) ?? []) assert.doesNotMatch(name, /^\.{0,2}$|\0/);
  }),
);

test(
  "a path's canonical form is final, and names the same file",
  forAll([path], (text) => {
    const canonical = canonicalPath(text);
    assert.equal(canonicalPath(canonical), canonical);
    if (decodePath(text) !== undefined) assert.deepEqual(decodePath(canonical), decodePath(text));
  }),
);

test(
  "any file name comes back from its URL",
  forAll([noise(12).filter((text) => !/^\.{0,2}$|[/\0]/.test(text))], (text) => {
    const name = nameFromBytes(bytesOf(text));
    assert.deepEqual(decodePath(`/${encodePath(name)}`), [name]);
  }),
);

test(
  "no path climbs out of a rewrite's target",
  forAll([oneOf("/*", "/pub*", "/pub/*"), oneOf("/t/in/", "/t/in"), path], (from, to, rest) => {
    const asked = splitTarget(from.slice(0, -1) + rest.slice(1));
    const route = new Rewrites(new Map([[from, to]])).apply(asked);
    if (route !== asked) assert.match(removeDotSegments(route.path), /^\/t\/in/);
  }),
);

test(
  "any authority is refused, or gives a host in normal form",
  forAll(
    [mutated(oneOf("A.test:80", "[::1]:1", "[::FFFF:1.2.3.4]", "1.2.3.4."), [":", "[", "%25", "@", "/"])],
    (text) => {
      const host = hostOfAuthority(text);
      if (host === undefined) return;
      assert.doesNotMatch(urlHost(host), /[^!-~]|[A-Z/@?#\\]/);
      assert.equal(normalAddress(host) ?? host, host);
    },
  ),
);

test("a stray % never joins decoded digits into a new escape", () => {
  assert.equal(canonicalPath("/%2%61"), "/%252a");
  const rewrites = new Rewrites(new Map([["/pub/*", "/t/in/"]]));
  assert.equal(rewrites.apply(splitTarget("/%70ub/%%32e%%32e/x")).path, "/t/in/%252e%252e/x");
  assert.equal(decodePath("/a\0"), undefined);
});

test("a dot segment goes even after a name that starts with a dot", () => {
  assert.equal(removeDotSegments("//.pub/."), "//.pub/");
});
