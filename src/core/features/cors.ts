// The server's `cors`, which is for files and Portico's own routes. An app answers for itself.

import { list, optional, required, section } from "../schema/declare.ts";
import { origin } from "../schema/fields/access.ts";
import { flag } from "../schema/fields/scalars.ts";
import type { KeyPath, Problems } from "../schema/problems.ts";
import type { Read } from "../schema/read.ts";
import { appOf } from "../settings/routes.ts";
import type { CorsSettings } from "../settings/settings.ts";
import type { Feature, Routed } from "./feature.ts";

export const corsSchema = section({
  origins: required(list(origin), 'Origins whose pages may use local domains. "*" lets any page read files.'),
  credentials: optional(flag, "Let those pages send cookies and sign-ins. Default: false."),
});

export function readCors(draft: Read<typeof corsSchema>, at: KeyPath, problems: Problems): CorsSettings {
  const { origins = [], credentials = false } = draft;
  if (credentials && origins.includes("*")) {
    const message = 'with "*" among the origins, any site could act as a signed-in visitor';
    problems.error([...at, "credentials"], message, 'Name each origin, or remove "credentials".');
  }
  return { origins, credentials };
}

export function isAnsweredByUs({ handler }: Routed): boolean {
  return handler === "reserved" || (handler?.kind === "files" && appOf(handler) === undefined);
}

export const cors: Feature = {
  compile(next, { route }, context) {
    if (context.settings.cors === undefined) return next;
    const methods = context.methodsFor(route.files);
    return (exchange, routed) => {
      if (!isAnsweredByUs(routed) || !context.origins.apply(exchange, methods)) next(exchange, routed);
    };
  },
};
