// `rate`: so many requests from one client address, in a window that opens with its first.

import { sendFault, sendStatus } from "../http/pages.ts";
import { SIGN_IN } from "../http/sign-in.ts";
import { subscriberOf } from "../net/addresses.ts";
import { optional, section } from "../schema/declare.ts";
import { numberIn } from "../schema/fields/scalars.ts";
import { RANGES } from "../schema/limits.ts";
import { count } from "../text/count.ts";
import { type Routed, type RouteKey, valueIn } from "./feature.ts";

interface Rate {
  /** The route that it was written on. The routes below that one share its count. */
  readonly route: string;
  readonly requests: number;
  readonly seconds: number;
}

const schema = optional(
  section({
    requests: optional(numberIn(RANGES.count), "How many requests one client address may send."),
    seconds: optional(numberIn(RANGES.seconds), "In how many seconds."),
  }),
  "How often one client address may ask; more gets 429. {} lifts the rate around it.",
);

function ratesFor({ route, guardedBy = [route] }: Routed): Rate[] {
  return [...new Set(guardedBy.flatMap((each) => valueIn(each, rate) ?? []))];
}

function inWords({ requests, seconds }: Rate): string {
  return `${count(requests, "request")} in ${seconds} s from each address`;
}

/** Null stands for `{}`. */
export const rate: RouteKey<typeof schema, Rate | null> = {
  key: "rate",
  schema,

  read({ requests, seconds }, at, { problems }) {
    if (requests !== undefined && seconds !== undefined) return { route: at.join(" "), requests, seconds };
    const missing = requests === undefined ? "requests" : "seconds";
    if ((requests ?? seconds) !== undefined && !problems.failedAt([...at, missing]))
      problems.error(at, `"${missing}" is missing`, 'Write it like { "requests": 10, "seconds": 60 }.');
    return null;
  },

  isGuard: (value) => value !== null,

  compile(next, first, { services }) {
    const rates = ratesFor(first);
    if (rates.length === 0) return next;
    return (exchange, routed) => {
      const client = subscriberOf(exchange.client.address);
      const take = ({ route, requests, seconds }: Rate): Promise<number> =>
        services.tables.rates.take({ key: `${client} ${route}`, requests, seconds });
      // A reload during the wait must not take it for a request that has failed to sign in.
      SIGN_IN.set(exchange, "pending");
      Promise.all(rates.map(take))
        .then((waits) => {
          const seconds = Math.ceil(Math.max(...waits) / 1000);
          SIGN_IN.set(exchange, undefined);
          if (exchange.done) return;
          if (seconds === 0) return next(exchange, routed);
          exchange.note = "too many requests from this address (rate)";
          sendStatus(exchange, 429, `Too many requests came from your address. Try again in ${seconds} s.`, {
            "Retry-After": String(seconds),
          });
        })
        .catch((error: unknown) => sendFault(exchange, error));
    };
  },

  describe: (value) => `rate: ${value === null ? "none" : inWords(value)}`,
  explain: (routed) => ratesFor(routed).map((each) => ["rate", inWords(each)]),
};
