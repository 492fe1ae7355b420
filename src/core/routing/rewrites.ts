import type { UrlPath } from "../net/url-path.ts";
import { canonicalPath, removeDotSegments, splitTarget } from "../net/url-path.ts";

/** One domain's `redirect_internal` rules. */
export class Rewrites {
  private readonly exact = new Map<string, UrlPath>();
  private readonly prefixes: { readonly prefix: string; readonly to: UrlPath }[] = [];

  constructor(rules: ReadonlyMap<string, string>) {
    for (const [from, target] of rules) {
      if (from.endsWith("*")) {
        this.prefixes.push({ prefix: canonicalPath(from.slice(0, -1)), to: splitTarget(target.replace(/\*$/, "")) });
      } else this.exact.set(canonicalPath(from), splitTarget(target));
    }
    this.prefixes.sort((first, second) => second.prefix.length - first.prefix.length);
  }

  apply(asked: UrlPath): UrlPath {
    // Dots go first, or `/../` would climb out of a rule's target.
    const path = removeDotSegments(asked.path);
    const canonical = canonicalPath(path);
    const alias = this.exact.get(canonical);
    if (alias !== undefined) return { path: alias.path, query: joinQueries(alias.query, asked.query), aliased: true };
    const rule = this.prefixes.find(({ prefix }) => canonical.startsWith(prefix));
    if (rule === undefined) return asked;
    const { prefix, to } = rule;
    // A target above its prefix ("/old/*" to "/") contains every match, and is meant to apply.
    if (to.path.length > prefix.length && isUnder(canonical, canonicalPath(to.path))) return { ...asked, path };
    const rest = (path.startsWith(prefix) ? path : canonical).slice(prefix.length);
    const joined = joinPaths(to.path, rest, prefix.endsWith("/"));
    return { path: joined, query: joinQueries(to.query, asked.query), aliased: false };
  }
}

function isUnder(path: string, folder: string): boolean {
  return `${path}/`.startsWith(folder.endsWith("/") ? folder : `${folder}/`);
}

function joinPaths(target: string, rest: string, restIsSegment: boolean): string {
  if (!target.endsWith("/")) return restIsSegment && rest !== "" ? `${target}/${rest}` : target + rest;
  // "/pub*" turns "/pub../x" into a rest that begins with dots.
  return target + (restIsSegment ? rest : removeDotSegments(rest.startsWith("/") ? rest : `/${rest}`).slice(1));
}

export function joinQueries(fixed: string, asked: string): string {
  return fixed === "" || asked === "" ? fixed + asked : `${fixed}&${asked.slice(1)}`;
}
