// Rules for a path hold for every way of reading it, so a request falls under those of each route that it might be taken for.

import { hiddenPrefix } from "../features/strip.ts";
import { pathBelow } from "../net/url-path.ts";
import type { Access, Route } from "../settings/routes.ts";
import { readingsOf } from "./path-readings.ts";
import type { PathTree } from "./path-tree.ts";

const FRONT_CONTROLLER = /\/index\.php(?=\/)/i;

/** Before and after the path's rewrite. Undefined for most paths, which can be taken for no route but their own. */
export function routesUnderAnyReading(
  tree: PathTree,
  route: Route,
  asked: string,
  path: string,
): Route[] | undefined | "ambiguous" {
  const { handler } = route;
  const stripped = hiddenPrefix(route);
  const isPhp = handler?.kind === "files" && handler.php !== undefined;
  if (asked === path && !isPhp && tree.hasOneReading(path)) return undefined;
  const spellings: [prefix: string, path: string][] = [["", path]];
  if (asked !== path) spellings.push(["", asked]);
  // An app resolves dot segments against what it is given.
  if (stripped !== undefined) spellings.push([stripped, pathBelow(stripped, path) || "/"]);
  const found = [route, tree.match(asked)];
  for (const [prefix, spelling] of spellings) {
    const readings = readingsOf(spelling);
    if (readings === undefined) return "ambiguous";
    for (const reading of readings) {
      found.push(...tree.matchLiterally(prefix + reading));
      // PHP's frameworks take /index.php/a for /a.
      if (isPhp) found.push(...tree.matchLiterally(reading.replace(FRONT_CONTROLLER, "")));
    }
  }
  return found;
}

/** The one set of access rules that stands for them all. */
export function accessAmong(routes: readonly Route[], own: Access | undefined): Access | undefined | "ambiguous" {
  // A refusal needs no other guard.
  if (own?.refuses) return own;
  const found = new Set(routes.flatMap(({ access }) => access ?? []));
  const [only] = found;
  return found.size > 1 || only?.refuses ? "ambiguous" : only;
}
