// `headers` and `request_headers`, which are inherited name by name.

import { Fields } from "../http/fields.ts";
import { hostOfAuthority } from "../net/hosts.ts";
import { optional, table } from "../schema/declare.ts";
import { headerName, headerValue, warnOfPlaceholder } from "../schema/fields/access.ts";
import type { Problems } from "../schema/problems.ts";
import { quote } from "../schema/problems.ts";
import type { Read } from "../schema/read.ts";
import { mapTable } from "../schema/read.ts";
import { type RouteKey, type Row, valueIn } from "./feature.ts";

export interface Headers {
  /** By name, as Latin-1 text; null removes the header. */
  readonly values: ReadonlyMap<string, string | null>;
  /** Of the rules that have this, only the one for the closest host applies. */
  readonly isExclusive?: boolean;
}

export const headerTable = table(headerName, headerValue);
const forResponse = optional(headerTable, "Response headers; null removes one.");
const forRequest = optional(headerTable, "Headers for the app, Host among them; null removes one.");

function inherit(all: readonly Headers[]): Headers | undefined {
  if (all.length === 0) return undefined;
  const closest = all.findLast(({ isExclusive }) => isExclusive);
  const byKey = new Map<string, [string, string | null]>();
  for (const [name, value] of all.flatMap((each) => (each.isExclusive && each !== closest ? [] : [...each.values]))) {
    byKey.delete(name.toLowerCase());
    byKey.set(name.toLowerCase(), [name, value]);
  }
  return { values: new Map(byKey.values()) };
}

function readValues(draft: Read<typeof headerTable>, problems: Problems): Headers {
  for (const [name, { path, value }] of draft) warnOfPlaceholder(name, value, path, problems);
  return { values: mapTable(draft, (value) => value) };
}

function asFields({ values }: Headers): Fields {
  const fields = new Fields();
  for (const [name, value] of values) value === null ? fields.addRemoval(name.toLowerCase()) : fields.add(name, value);
  return fields;
}

function rows(label: string, headers: Headers | undefined, mayShow: RegExp): Row[] {
  return [...(headers?.values ?? [])].map(([name, value]) => [
    label,
    value === null ? `${name} is removed` : mayShow.test(name) ? `${name}: ${value}` : `${name} is set`,
  ]);
}

export const responseHeaders: RouteKey<typeof forResponse, Headers> = {
  key: "headers",
  schema: forResponse,

  read(draft, _at, { problems }) {
    for (const [name, { path }] of draft)
      if (name.toLowerCase() === "host")
        problems.warn(
          path,
          '"headers" is for responses, so no app sees this Host',
          'Set it in a route\'s "request_headers".',
        );
    return readValues(draft, problems);
  },

  inherit,

  compile(next, { route }) {
    const headers = valueIn(route, responseHeaders);
    if (headers === undefined) return next;
    const fields = asFields(headers);
    return (exchange, routed) => {
      exchange.addHeaders(fields);
      next(exchange, routed);
    };
  },

  describe: ({ values }) => `headers: ${[...values.keys()].join(", ")}`,
  explain: ({ route }) => rows("headers", valueIn(route, responseHeaders), /./),
};

export const requestHeaders: RouteKey<typeof forRequest, Headers> = {
  key: "request_headers",
  schema: forRequest,

  read(draft, _at, { problems }) {
    for (const [name, { path, value }] of draft)
      if (name.toLowerCase() === "host" && value !== undefined && !hostOfAuthority(value ?? ""))
        problems.error(
          path,
          `${quote(value)} is not a host`,
          'Remove it to pass the client\'s own on, or write it like "localhost" or "localhost:5173".',
        );
    return readValues(draft, problems);
  },

  inherit,

  compile(next, { route }) {
    const headers = valueIn(route, requestHeaders);
    if (headers === undefined) return next;
    const fields = asFields(headers);
    return (exchange, routed) => {
      exchange.addHeadersForApp(fields);
      next(exchange, routed);
    };
  },

  describe: ({ values }) => `request_headers: ${[...values.keys()].join(", ")}`,
  // Any other may be a token for the app.
  explain: ({ route }) => rows("request_headers", valueIn(route, requestHeaders), /^(?:host|origin)$/i),
};
