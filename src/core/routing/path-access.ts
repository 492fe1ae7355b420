import type { Access, Route } from "../settings/route-table.ts";
import { readingsOf } from "./path-readings.ts";
import { type PathTree, pathBelow } from "./path-tree.ts";

const FRONT_CONTROLLER = /\/index\.php(?=\/)/i;

/** The one set of access rules among all the routes that a path might be taken for, before and after its rewrite. */
export function accessUnderAnyReading(
  tree: PathTree,
  route: Route,
  asked: string,
  path: string,
): Access | undefined | "ambiguous" {
  const { handler, stripped, access: own } = route;
  const isPhp = handler?.kind === "files" && handler.php !== undefined;
  if (asked === path && !isPhp && tree.hasOneReading(path)) return own;
  const spellings: [prefix: string, path: string][] = [["", path]];
  if (asked !== path) spellings.push(["", asked]);
  // An app resolves dot segments against what it is given.
  if (stripped !== undefined) spellings.push([stripped, pathBelow(stripped, path) || "/"]);
  const found = new Set([own, tree.match(asked).access]);
  for (const [prefix, spelling] of spellings) {
    const readings = readingsOf(spelling);
    if (readings === undefined) return "ambiguous";
    for (const reading of readings) {
      for (const { access } of tree.matchLiterally(prefix + reading)) found.add(access);
      // PHP's frameworks take /index.php/a for /a.
      if (isPhp) for (const { access } of tree.matchLiterally(reading.replace(FRONT_CONTROLLER, ""))) found.add(access);
    }
  }
  // A refusal needs no other guard.
  if (own?.refuses) return own;
  found.delete(undefined);
  const [only] = found;
  return found.size > 1 || only?.refuses ? "ambiguous" : only;
}
