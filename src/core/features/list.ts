import { allowIp, auth, signInPages } from "./auth.ts";
import { compress } from "./compress.ts";
import { cors } from "./cors.ts";
import type { Feature, RouteKey } from "./feature.ts";
import { files } from "./files.ts";
import { requestHeaders, responseHeaders } from "./headers.ts";
import { routeLimits } from "./limits.ts";
import { rate } from "./rate.ts";
import { strip } from "./strip.ts";
import { when } from "./when.ts";

/** The order of rules for a request that has a route. The handler comes after the last. */
export const FEATURES: readonly (Feature | RouteKey)[] = [
  responseHeaders, // First, so that a refusal has them too.
  when,
  rate,
  signInPages,
  allowIp,
  cors, // Before any sign-in, as a preflight has no credentials.
  auth,
  routeLimits,
  requestHeaders, // After the sign-in, whose headers it may replace.
  strip,
  files,
  compress, // Last, as the steps before it must see the client's own exchange.
];

export const ROUTE_KEYS = FEATURES.filter((feature) => "key" in feature);
