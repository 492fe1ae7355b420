import type { UrlPath } from "../net/url-path.ts";
import { pathBelow, removeDotSegments, splitTarget } from "../net/url-path.ts";
import { joinQueries } from "./rewrites.ts";

/** Where a `redirect` route sends a request. Only the configuration decides the host. */
export function redirectLocation(
  { to, isExact }: { to: string; isExact?: boolean },
  mount: string,
  { path, query }: UrlPath,
): string {
  const [target = "", fragment] = to.split(/#(.*)/s);
  const fixed = splitTarget(target);
  // Browsers take a backslash for a slash.
  const rest = (path === "*" ? "" : pathBelow(mount, removeDotSegments(path))).replaceAll("\\", "%5C");
  // Every request for a host has a slash, which is no part of a page that the target names.
  const isBare =
    isExact || rest === "" || (rest === "/" && mount === "" && /^(?:\w+:\/\/[^/]*)?\/[^/]/.test(fixed.path));
  const joined = isBare ? fixed.path : fixed.path.replace(/\/$/, "") + rest;
  // Two leading slashes would name another host.
  return joined.replace(/^\/+/, "/") + joinQueries(fixed.query, query) + (fragment === undefined ? "" : `#${fragment}`);
}
