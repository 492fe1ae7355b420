import { errorText } from "../errors.ts";
import type { CertificateRequest, Exchange } from "../http/exchange.ts";
import { sendFault, sendStatus } from "../http/pages.ts";
import type { SignInBasis } from "../http/sign-in.ts";
import type { Clock } from "../platform/clock.ts";
import { asPrivate, type Check, identify } from "./check.ts";
import type { Holder } from "./client-chain.ts";

/** `client_ca`. A connection's certificate is checked once. */
export class CertificateAuth implements Check {
  private readonly clock: Clock;
  private readonly roots: string;
  private readonly verdicts = new WeakMap<CertificateRequest, Holder | string | Promise<Holder | string>>();

  constructor(clock: Clock, roots: string) {
    this.clock = clock;
    this.roots = roots;
  }

  signIn(exchange: Exchange, proceed: (basis: SignInBasis) => void): void {
    const { client, request } = exchange;
    const { asked } = client;
    if (asked === undefined || (asked.host !== request.host && request.method !== "CONNECT")) {
      exchange.note = "client_ca: the connection was made for another name, or its TLS ended at a proxy";
      return refuse(exchange, 421, "This host needs a connection of its own, with a client certificate.");
    }
    const verdict = this.verdicts.get(asked) ?? this.verify(asked);
    if (!(verdict instanceof Promise)) return this.act(exchange, verdict, proceed);
    verdict.then((result) => this.act(exchange, result, proceed)).catch((error: unknown) => sendFault(exchange, error));
  }

  stillHolds({ root }: SignInBasis): boolean {
    return root !== undefined && this.roots.includes(root);
  }

  private verify(asked: CertificateRequest): Promise<Holder | string> {
    const chain = asked.chain();
    const result = import("./client-chain.ts")
      .then(({ holderOf }) => holderOf(chain, this.roots, this.clock.now()))
      .catch((error: unknown) => `can't be read (${errorText(error)})`)
      .then((verdict) => {
        this.verdicts.set(asked, verdict);
        return verdict;
      });
    this.verdicts.set(asked, result);
    return result;
  }

  private act(exchange: Exchange, verdict: Holder | string, proceed: (basis: SignInBasis) => void): void {
    if (exchange.done) return;
    if (typeof verdict !== "string" && this.clock.now() <= verdict.until) {
      identify(exchange, verdict.user);
      exchange.addFilter(asPrivate);
      return proceed({ root: verdict.root });
    }
    const why = typeof verdict === "string" ? verdict : "has expired";
    exchange.note = `client_ca: the certificate ${why}`;
    refuse(exchange, 403, `This site needs a client certificate, and yours ${why}.`);
  }
}

/** Only a new handshake can bring another certificate. */
function refuse(exchange: Exchange, status: number, detail: string): void {
  exchange.client.connection.retire();
  sendStatus(exchange, status, detail, { "Cache-Control": "no-store" });
}
