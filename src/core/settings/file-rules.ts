// How the `files` of routes that share a folder bear on each other.

import { decodePath } from "../net/url-path.ts";
import type { FileSettings } from "./handlers.ts";
import type { RouteRule } from "./routes.ts";

interface FileRoute {
  readonly path: string;
  readonly handlerRule: RouteRule | undefined;
  readonly files: FileSettings;
}

/** `/a/b` gives "", `/a` and `/a/b`. */
export function pathsDownTo(path: string): string[] {
  return path.split("/").map((_, at, names) => names.slice(0, at + 1).join("/"));
}

/** `hide` adds to what is hidden already, so that hiding one thing can't show another. Only `[]` clears it. */
export function overlayFiles(below: FileSettings, top: Partial<FileSettings> | undefined): FileSettings {
  if (top === undefined) return below;
  return { ...below, ...top, hide: top.hide?.length === 0 ? [] : [...below.hide, ...(top.hide ?? [])] };
}

/** A search or a ZIP walks into the folders of inner routes, so it must hide what they hide. */
export function withInnerFileRules<Route extends FileRoute>(routes: readonly Route[]): Route[] {
  const byPath = new Map(routes.map((route) => [route.path, route]));
  const added = new Map<Route, string[]>();
  for (const inner of routes) {
    for (const path of pathsDownTo(inner.path).slice(0, -1)) {
      const outer = byPath.get(path);
      if (outer === undefined || outer.files === inner.files || outer.handlerRule !== inner.handlerRule) continue;
      added.set(outer, [...(added.get(outer) ?? []), ...hiddenOnlyIn(inner, outer.files)]);
    }
  }
  return routes.map((route) => {
    const hide = added.get(route);
    return hide?.length ? { ...route, files: overlayFiles(route.files, { hide }) } : route;
  });
}

function hiddenOnlyIn({ path, handlerRule, files }: FileRoute, outer: FileSettings): string[] {
  const names = decodePath(path.slice(handlerRule?.path.length)) ?? [];
  const folder = names.map((name) => `/${name.replace(/[\\*?[\]{}()!+@|]/g, "\\$&")}`).join("");
  const patterns = files.hide.filter((pattern) => !outer.hide.includes(pattern));
  if (outer.dotfiles && !files.dotfiles) patterns.push(".*");
  if (outer.listing !== false && files.listing === false) return [`${folder}/*`];
  // A pattern with an inner slash starts at the root already.
  return patterns.map((pattern) => (/\/./.test(pattern) ? pattern : `${folder}/**/${pattern}`));
}
