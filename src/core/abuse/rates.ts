import type { Exchange } from "../http/exchange.ts";
import { sendFault, sendStatus } from "../http/pages.ts";
import { subscriberOf } from "../net/addresses.ts";
import type { Remote } from "../net/remote.ts";
import type { RateSettings } from "../settings/abuse.ts";
import type { RateTable } from "./rate-table.ts";

/** Calls `proceed` later, or else answers 429. */
export function holdToRates(
  table: Remote<RateTable>,
  server: string,
  rates: readonly RateSettings[],
  exchange: Exchange,
  proceed: () => void,
): void {
  const client = subscriberOf(exchange.client.address);
  const take = ({ route, requests, seconds }: RateSettings): Promise<number> =>
    table.take({ key: `${client} ${route} ${server}`, requests, seconds });
  // A reload must not take the wait for a failed sign-in.
  exchange.signedIn = "pending";
  Promise.all(rates.map(take))
    .then((waits) => {
      const seconds = Math.ceil(Math.max(...waits) / 1000);
      exchange.signedIn = undefined;
      if (exchange.done) return;
      if (seconds === 0) return proceed();
      exchange.note = "too many requests from this address (rate)";
      sendStatus(exchange, 429, `Too many requests came from your address. Try again in ${seconds} s.`, {
        "Retry-After": String(seconds),
      });
    })
    .catch((error: unknown) => sendFault(exchange, error));
}
