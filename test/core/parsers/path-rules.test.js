// A rule for a path holds however the path is spelt.
import assert from "node:assert/strict";
import { posix } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { Fields } from "../../../src/core/http/fields.ts";
import { pathBelow } from "../../../src/core/net/url-path.ts";
import { redirectLocation } from "../../../src/core/routing/redirects.ts";
import { Router } from "../../../src/core/routing/router.ts";
import { loadServer } from "../config/helpers.js";
import { forAll, joined, oneOf, some } from "./property.js";

const auth = { allow_ip: ["192.0.2.1"] };
const routes = {
  "open.test": 1,
  "open.test/admin": { auth },
  "open.test/gone": { respond: { status: 404 } },
  "open.test/tool": { to: 2, strip: true },
  "open.test/tool/admin": { auth },
  "shut.test": { to: 1, auth },
  "shut.test/hook": { auth: {} },
};
const router = new Router({}, await loadServer({ domain_local: [], routes }));
const decide = (host, target) => router.decide({ method: "GET", host, target, fields: new Fields() }, {});
const passes = ({ kind, access }) => kind === "serve" && access === undefined;

const NAMES = ["admin", "ADMIN", "%61dmin", "%2561dmin", "hook", "tool", "gone", "x", ".", "..", "%2e%2E", ".%2e", ""];
const JOINTS = ["/", "/", "/", "//", "\\", "%2f", "%5C", ";a=b/", ";/", "%3b/"];
const paths = joined("/", some(joined(oneOf(...NAMES), oneOf(...JOINTS)), 4), oneOf(...NAMES));

/** What apps do, written apart from the product's list. */
const HABITS = {
  decode: (path) => decodeURIComponent(path),
  normalize: (path) => posix.normalize(path),
  parse: (path) => new URL(`http://a${path}`).pathname,
  merge: (path) => path.replace(/\/+/g, "/"),
  backslash: (path) => path.split("\\").join("/"),
  parameters: (path) => path.replace(/;[^/]*/g, ""),
  lower: (path) => path.toLowerCase(),
};
const apps = fc.array(oneOf(...Object.keys(HABITS)), { maxLength: 5 });
const read = (path, habits) => habits.reduce((each, name) => HABITS[name](each), path);
const under = (prefix, path) => `${path}/`.startsWith(`${prefix}/`);

test(
  "no app takes a path that passed unguarded for a guarded or refused one",
  forAll([paths, apps], (path, habits) => {
    const decision = decide("open.test", path);
    if (!passes(decision)) return;
    const { strip: stripped = "" } = decision.route;
    const seen = stripped + read(pathBelow(stripped, path) || "/", habits);
    assert.ok(!["/admin", "/gone", "/tool/admin"].some((prefix) => under(prefix, seen)), seen);
  }),
);

test(
  "no app takes a path that passed as opened for one outside it",
  forAll([joined("/hook", paths), apps], (path, habits) => {
    if (passes(decide("shut.test", path))) assert.ok(under("/hook", read(path, habits)));
  }),
);

test(
  "an odd path that no reading brings under another rule passes, byte for byte",
  forAll(
    [some(joined(oneOf(...JOINTS), oneOf("a", "B", "%41", "a.b", "admins", "%C3%A9", "%20", "...")), 5)],
    (rest) => {
      for (const [host, start] of [
        ["open.test", "/x/"],
        ["shut.test", "/hook/"],
      ]) {
        const decision = decide(host, start + rest);
        assert.deepEqual([passes(decision), decision.url?.path], [true, start + rest]);
      }
    },
  ),
);

test(
  "a redirect never leads to another host",
  forAll(
    [joined(paths, oneOf("", "@b.test", ".b.test", "/b.test")), oneOf("/", "/new", "https://a.test")],
    (rest, to) => {
      for (const mount of ["", "/old"]) {
        const location = redirectLocation({ to }, mount, { path: mount + rest, query: "?x" });
        assert.equal(new URL(location, "https://a.test/").host, "a.test", location);
      }
    },
  ),
);
