import { canonicalPath, removeDotSegments } from "./url-path.ts";

/** A request's target, after `redirect_internal`. */
export interface Route {
  readonly path: string;
  /** With its `?`, or "". */
  readonly query: string;
  /** An exact rule applied, so the URLs beside the client's don't lead to what is beside `path`. */
  readonly aliased: boolean;
}

export function plainRoute(target: string): Route {
  const mark = target.indexOf("?");
  if (mark === -1) return { path: target, query: "", aliased: false };
  return { path: target.slice(0, mark), query: target.slice(mark), aliased: false };
}

/** One domain's `redirect_internal` rules. */
export class Rewrites {
  private readonly exact = new Map<string, Route>();
  private readonly prefixes: { readonly prefix: string; readonly to: Route }[] = [];

  constructor(rules: ReadonlyMap<string, string>) {
    for (const [from, target] of rules) {
      if (from.endsWith("*")) {
        this.prefixes.push({ prefix: canonicalPath(from.slice(0, -1)), to: plainRoute(target.replace(/\*$/, "")) });
      } else this.exact.set(canonicalPath(from), plainRoute(target));
    }
    this.prefixes.sort((first, second) => second.prefix.length - first.prefix.length);
  }

  apply(asked: Route): Route {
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

function joinQueries(fixed: string, asked: string): string {
  return fixed === "" || asked === "" ? fixed + asked : `${fixed}&${asked.slice(1)}`;
}
