// `compress`: compresses the answers of an app or of PHP. Files are compressed anyway.

import { CompressingExchange } from "../files/compression/compressing-exchange.ts";
import { isGrpc } from "../http/request.ts";
import { optional } from "../schema/declare.ts";
import { flag } from "../schema/fields/scalars.ts";
import { appOf } from "../settings/routes.ts";
import type { RouteKey } from "./feature.ts";
import { valueIn } from "./feature.ts";

const schema = optional(flag, "Compress the answers of the app or of PHP. Default: false.");

export const compress: RouteKey<typeof schema, boolean> = {
  key: "compress",
  schema,
  read: (value) => value,

  whyUnused: (value, handler) =>
    value && appOf(handler) === undefined
      ? ["this route has no app and no PHP", "Remove it; files are compressed anyway."]
      : undefined,

  compile(next, { route }, { services }) {
    if (!valueIn(route, compress)) return next;
    return (exchange, routed) => {
      const { handler } = routed;
      const { fields } = exchange.request;
      const isForApp = handler !== "reserved" && appOf(handler) !== undefined;
      const applies = isForApp && !fields.has("upgrade") && !isGrpc(fields);
      next(applies ? new CompressingExchange(exchange, services.encoder) : exchange, routed);
    };
  },

  describe: (value) => `compress: ${value}`,
  explain: ({ route }) => (valueIn(route, compress) ? [["compress", "text from the app is compressed"]] : []),
};
