// `limits` on a route: the few of the server's limits that hold for one request.

import type { BodySink, Exchange } from "../http/exchange.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { sendFailure } from "../http/pages.ts";
import { optional, section } from "../schema/declare.ts";
import { limits } from "../schema/limits.ts";
import type { Limits } from "../settings/limits.ts";
import { LIMITS, NO_BOUND, resolveLimits } from "../settings/limits.ts";
import type { RouteKey } from "./feature.ts";
import { valueIn } from "./feature.ts";

const { body_bytes, upstream_seconds, stall_seconds } = limits.entries;
const schema = optional(
  section({ body_bytes, upstream_seconds, stall_seconds }),
  "Limits for this route, in place of the server's.",
);

const OWN = ["bodyBytes", "upstreamSeconds", "stallSeconds"] as const;

function inWords(value: Partial<Limits>, usual: Partial<Limits> = {}): string {
  const differing = OWN.filter((name) => value[name] !== usual[name]);
  return differing.map((name) => `${LIMITS[name][0]} ${value[name]}`).join(", ");
}

export const routeLimits: RouteKey<typeof schema, Partial<Limits>> = {
  key: "limits",
  schema,
  read: (draft) =>
    Object.fromEntries(
      OWN.flatMap((name) => {
        const value = draft[LIMITS[name][0]];
        return value === undefined ? [] : [[name, value]];
      }),
    ),
  inherit: (values, _rules, server) =>
    values.length === 0 ? server.limits : Object.assign({}, server.limits, ...values),

  compile(next, { route }, { settings }) {
    const own = valueIn(route, routeLimits) as Limits;
    if (own === settings.limits && own.bodyBytes === NO_BOUND) return next;
    return (exchange, routed) => {
      exchange.limits = own;
      if (exchange.request.bodyLength > own.bodyBytes) return refuseBody(exchange);
      if (exchange.request.bodyLength === UNKNOWN_LENGTH && own.bodyBytes !== NO_BOUND)
        exchange.bodyFilter = (sink) => counting(exchange, sink);
      next(exchange, routed);
    };
  },

  describe: (value) => `limits: ${inWords(value)}`,

  explain({ route }) {
    const text = inWords(valueIn(route, routeLimits) ?? {}, resolveLimits());
    return text === "" ? [] : [["limits", text]];
  },
};

function refuseBody(exchange: Exchange): void {
  const detail = `A request's body may have at most ${exchange.limits.bodyBytes} bytes here.`;
  sendFailure(exchange, 413, detail, "the body is larger than limits.body_bytes");
}

/** The handler is cancelled before it gets a byte too many, so it never sees the body end. */
function counting(exchange: Exchange, sink: BodySink): BodySink {
  let room = exchange.limits.bodyBytes;
  return {
    mayIdle: sink.mayIdle === true,
    onBody(bytes) {
      room -= bytes.length;
      if (room >= 0) return sink.onBody(bytes);
      if (exchange.done) return true;
      refuseBody(exchange);
      exchange.responder?.onCancel();
      return true;
    },
    onBodyEnd: (trailers) => room >= 0 && sink.onBodyEnd(trailers),
  };
}
