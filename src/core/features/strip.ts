// `strip`: the app does not see the path of the route that this was written on.

import { slashRedirect } from "../files/lookup.ts";
import { isBrowserNavigation, sendRedirect } from "../http/pages.ts";
import { pathBelow } from "../net/url-path.ts";
import { optional } from "../schema/declare.ts";
import { flag } from "../schema/fields/scalars.ts";
import type { Handler, Route } from "../settings/routes.ts";
import { type RouteKey, valueIn } from "./feature.ts";

const schema = optional(flag, "The app does not see the route's path. Default: false.");

/** The start of the path that the route's app does not see. */
export function hiddenPrefix(route: Route): string | undefined {
  const value = valueIn(route, strip);
  return typeof value === "string" && value !== "" ? value : undefined;
}

export function isProxied(handler: Handler | undefined): boolean {
  return handler?.kind === "app" || (handler?.kind === "files" && handler.otherwise !== undefined);
}

/** A rule has the flag, and a route has the path. */
export const strip: RouteKey<typeof schema, boolean | string> = {
  key: "strip",
  schema,
  read: (value) => value,
  followsHandler: true,
  inherit: (values, rules) => (values.at(-1) ? rules.at(-1)?.path : undefined),

  whyUnused: (value, handler) =>
    value && !isProxied(handler)
      ? ["only an app has a path to strip", "Remove it; a root is mounted at the route's path anyway."]
      : undefined,

  compile(next, { route }) {
    const prefix = hiddenPrefix(route);
    if (prefix === undefined) return next;
    return (exchange, routed) => {
      const { request } = exchange;
      const { url, handler } = routed;
      if (handler === "reserved" || !isProxied(handler)) return next(exchange, routed);
      const path = pathBelow(prefix, url.path);
      // Without the slash, the relative links of the app's front page would lead out of its route.
      const folder =
        path === "" && request.method === "GET" && isBrowserNavigation(request.fields) && slashRedirect(request, url);
      if (folder) sendRedirect(exchange, 308, folder);
      else next(exchange, { ...routed, prefix, url: { ...url, path: path || "/" } });
    };
  },
};
