// Rules for a path hold for every way of reading it, so a request falls under those of each route that it might be taken for.

import { hiddenPrefix } from "../features/strip.ts";
import { pathBelow } from "../net/url-path.ts";
import type { Access, Route } from "../settings/routes.ts";
import { readingsOf } from "./path-readings.ts";
import type { PathTree } from "./path-tree.ts";

const FRONT_CONTROLLER = /\/index\.php(?=\/)/i;

/** Every path that an app might take a request for, before and after its rewrite. Undefined if there are too many. */
export function readingsFor(route: Route, asked: string, path: string): string[] | undefined {
  const prefix = hiddenPrefix(route);
  const spellings: [prefix: string, path: string][] = [["", path]];
  if (asked !== path) spellings.push(["", asked]);
  // An app resolves dot segments against what it is given.
  if (prefix !== undefined) spellings.push([prefix, pathBelow(prefix, path) || "/"]);
  const found: string[] = [];
  for (const [start, spelling] of spellings) {
    const readings = readingsOf(spelling);
    if (readings === undefined) return undefined;
    for (const reading of readings) found.push(start + reading);
  }
  return found;
}

/** Undefined for most paths, which can be taken for no route but their own. */
export function routesUnderAnyReading(
  tree: PathTree,
  route: Route,
  asked: string,
  path: string,
): Route[] | undefined | "ambiguous" {
  const isPhp = route.handler?.kind === "files" && route.handler.php !== undefined;
  if (asked === path && !isPhp && tree.hasOneReading(path)) return undefined;
  // PHP's frameworks take /index.php/a for /a.
  const paths = readingsFor(route, asked, path)?.flatMap((each) =>
    isPhp ? [each, each.replace(FRONT_CONTROLLER, "")] : each,
  );
  return paths === undefined
    ? "ambiguous"
    : [route, tree.match(asked), ...paths.flatMap((each) => tree.matchLiterally(each))];
}

/** The one set of access rules that stands for them all. */
export function accessAmong(routes: readonly Route[], own: Access | undefined): Access | undefined | "ambiguous" {
  // A refusal needs no other guard.
  if (own?.refuses) return own;
  const found = new Set(routes.flatMap(({ access }) => access ?? []));
  const [only] = found;
  return found.size > 1 || only?.refuses ? "ambiguous" : only;
}
