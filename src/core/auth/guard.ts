import type { Client, Exchange, SignInBasis } from "../http/exchange.ts";
import { isIdentity } from "../http/header-roles.ts";
import { sendFault, sendStatus } from "../http/pages.ts";
import { AddressSet, isLocalNetwork } from "../net/addresses.ts";
import type { UrlPath } from "../net/url-path.ts";
import type { ProxyContext } from "../proxy/context.ts";
import type { AuthSettings } from "../settings/auth.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { BasicAuth } from "./basic.ts";
import type { Check } from "./check.ts";
import { CertificateAuth } from "./client-certificates.ts";
import { ForwardAuth } from "./forward.ts";
import { type PasswordContext, Passwords } from "./passwords.ts";
import { SessionAuth, type SignInSite } from "./session-auth.ts";

export type GuardContext = PasswordContext & ProxyContext;

const NOT_ALLOWED = "the address is not in auth's allow_ip";
const RELAYS_NEIGHBOUR =
  "a private address that the relay reports is not of this network, unless tunnel.trust_private is set";

/** One entry of `auth`. A request must pass every check that it has. */
export class Guard {
  readonly session: SessionAuth | undefined;
  private readonly allowed: AddressSet | undefined;
  private readonly trustsRelay: boolean;
  private readonly certificate: CertificateAuth | undefined;
  private readonly forward: ForwardAuth | undefined;
  /** In order. A later one has the last word on who the user is. */
  private readonly checks: readonly Check[];

  constructor(context: GuardContext, { limits, tunnel }: ServerSettings, site: SignInSite, settings: AuthSettings) {
    this.trustsRelay = tunnel?.trustsPrivate === true;
    const { allowed, clientRoots, users, page, oidc, forward } = settings;
    const basic = users && new BasicAuth(new Passwords(context, users), site.title);
    const source = oidc ?? (page && basic);
    this.allowed = allowed && new AddressSet(allowed);
    this.certificate = clientRoots === undefined ? undefined : new CertificateAuth(context.ticker.clock, clientRoots);
    this.session = source && new SessionAuth(site, source);
    this.forward = forward && new ForwardAuth(context, limits, forward);
    this.checks = [this.certificate, this.session ?? basic, this.forward].filter((check) => check !== undefined);
  }

  /** Whether it lets a browser in by something that another site's page could borrow: its address or its certificate. */
  get admitsByConnection(): boolean {
    return (this.allowed ?? this.certificate) !== undefined;
  }

  /** Why `allow_ip` keeps this client out. */
  whyBarred({ address, visit }: Client): string | undefined {
    if (this.allowed === undefined) return undefined;
    if (!this.allowed.has(address)) return NOT_ALLOWED;
    if (visit === undefined || !isLocalNetwork(address)) return undefined;
    if (!this.trustsRelay) return RELAYS_NEIGHBOUR;
    return address === "127.0.0.1" || address === "::1"
      ? "a visitor through the tunnel is never this machine"
      : undefined;
  }

  /** False if it has answered the exchange. */
  admitAddress(exchange: Exchange): boolean {
    const why = this.whyBarred(exchange.client);
    if (why === undefined) return true;
    exchange.note = why;
    sendStatus(exchange, 403, "Your address may not use this site.");
    return false;
  }

  /** A sign-in service may let a preflight by. No other check can, as it has no credentials. */
  signInPreflight(exchange: Exchange, proceed: () => void, otherwise: () => void): void {
    const { checks, forward } = this;
    if (checks.length === 0) return proceed();
    if (forward === undefined || checks.length > 1) return otherwise();
    forward
      .permitsFor(exchange)("OPTIONS", exchange.request.target)
      .then((isPermitted) => (isPermitted ? this.signIn(exchange, proceed) : otherwise()))
      .catch((error: unknown) => sendFault(exchange, error));
  }

  /** Calls `proceed`, now or later, or else answers the exchange. `routed` is its target after any rewrite. */
  signIn(exchange: Exchange, proceed: () => void, routed?: UrlPath): void {
    if (this.checks.length === 0) return proceed();
    exchange.request.fields.remove(isIdentity);
    exchange.signedIn = "pending";
    const { forward } = this;
    this.passFrom(0, {}, exchange, forward && routed ? () => forward.confirm(exchange, routed, proceed) : proceed);
  }

  /** For a sign-in page: makes the checks that come before a session. If one fails, it answers the exchange. */
  approach(exchange: Exchange, proceed: (auth: SessionAuth) => void): void {
    const { session, certificate } = this;
    if (session === undefined || !this.admitAddress(exchange)) return;
    if (certificate === undefined) proceed(session);
    else certificate.signIn(exchange, () => proceed(session));
  }

  /** For an exchange that an earlier configuration let in. One that is still signing in finishes under that one. */
  stillAdmits({ client, signedIn = {} }: Exchange): boolean {
    return (
      this.whyBarred(client) === undefined &&
      (signedIn === "pending" || this.checks.every((check) => check.stillHolds(signedIn)))
    );
  }

  close(): void {
    this.forward?.close();
  }

  private passFrom(index: number, basis: SignInBasis, exchange: Exchange, proceed: () => void): void {
    const check = this.checks[index];
    if (check !== undefined)
      return check.signIn(exchange, (more) =>
        this.passFrom(index + 1, index === 0 ? more : { ...basis, ...more }, exchange, proceed),
      );
    exchange.signedIn = basis;
    proceed();
  }
}
