import { splitTarget } from "../net/url-path.ts";
import type { Exchange } from "./exchange.ts";
import { sendFault, sendStatus } from "./pages.ts";
import { SIGN_IN } from "./sign-in.ts";

/**
 * Asks the sign-in service whether this visitor may send another request to the same host. A service has rules by path, so
 * a request that reaches beyond its own URL must ask about the rest. Rejects with `TooManyQuestions`.
 */
export type Permits = (method: string, target: string) => Promise<boolean>;

export const MAX_QUESTIONS = 2000;

export class TooManyQuestions extends Error {
  constructor() {
    super(`The sign-in service would have to be asked about more than ${MAX_QUESTIONS} paths. Do it in parts.`);
  }
}

/** Undefined where no service judges by path. */
export function permitsOf(exchange: Exchange): Permits | undefined {
  const signedIn = SIGN_IN.get(exchange);
  return signedIn === "pending" ? undefined : signedIn?.permits;
}

/** `leadsTo` is the target that the request really reaches, or undefined if the service has been asked about that. */
export function proceedIfPermitted(
  exchange: Exchange,
  leadsTo: Promise<string | undefined>,
  proceed: () => void,
): void {
  leadsTo
    .then(async (target) => {
      const isPermitted = target === undefined || (await permitsOf(exchange)?.(exchange.request.method, target));
      if (exchange.done) return;
      if (isPermitted) return proceed();
      exchange.note = `auth.forward: the service refused ${splitTarget(target ?? "").path}, which this leads to`;
      sendStatus(exchange, 403, "You may not open this address.");
    })
    .catch((error: unknown) => sendFault(exchange, error));
}

export async function permitted<Item>(
  permits: Permits | undefined,
  method: string,
  items: readonly Item[],
  targetOf: (item: Item) => string,
): Promise<readonly Item[]> {
  if (permits === undefined) return items;
  if (items.length > MAX_QUESTIONS) throw new TooManyQuestions();
  const answers = await Promise.all(items.map((item) => permits(method, targetOf(item))));
  return items.filter((_, at) => answers[at]);
}
