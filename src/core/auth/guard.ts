import type { Client, Exchange, SignInBasis } from "../http/exchange.ts";
import { isIdentity } from "../http/header-roles.ts";
import { sendStatus } from "../http/pages.ts";
import { AddressSet } from "../net/addresses.ts";
import type { ProxyContext } from "../proxy/context.ts";
import type { AuthSettings } from "../settings/auth.ts";
import type { Limits } from "../settings/limits.ts";
import { BasicAuth } from "./basic.ts";
import type { Check } from "./check.ts";
import { CertificateAuth } from "./client-certificates.ts";
import { ForwardAuth } from "./forward.ts";
import { type PasswordContext, Passwords } from "./passwords.ts";
import { SessionAuth, type SignInSite } from "./session-auth.ts";

export type GuardContext = PasswordContext & ProxyContext;

export const NOT_ALLOWED = "the address is not in auth's allow_ip";

export function forbidAddress(exchange: Exchange): void {
  exchange.note = NOT_ALLOWED;
  sendStatus(exchange, 403, "Your address may not use this site.");
}

/** One entry of `auth`. A request must pass every check that it has. */
export class Guard {
  readonly session: SessionAuth | undefined;
  private readonly allowed: AddressSet | undefined;
  private readonly certificate: CertificateAuth | undefined;
  private readonly forward: ForwardAuth | undefined;
  /** In order. A later one has the last word on who the user is. */
  private readonly checks: readonly Check[];

  constructor(context: GuardContext, limits: Limits, site: SignInSite, settings: AuthSettings) {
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

  allows(client: Client): boolean {
    if (this.allowed === undefined) return true;
    // Through the tunnel, these are the relay's own addresses and not ours.
    const isForeign = client.visit !== undefined && (client.address === "127.0.0.1" || client.address === "::1");
    return !isForeign && this.allowed.has(client.address);
  }

  /** Calls `proceed`, now or later, or else answers the exchange. */
  signIn(exchange: Exchange, proceed: () => void): void {
    if (this.checks.length === 0) return proceed();
    exchange.request.fields.remove(isIdentity);
    exchange.signedIn = "pending";
    this.passFrom(0, {}, exchange, proceed);
  }

  /** For a sign-in page: makes the checks that come before a session. If one fails, it answers the exchange. */
  approach(exchange: Exchange, proceed: (auth: SessionAuth) => void): void {
    const { session, certificate } = this;
    if (session === undefined || !this.allows(exchange.client)) forbidAddress(exchange);
    else if (certificate === undefined) proceed(session);
    else certificate.signIn(exchange, () => proceed(session));
  }

  /** For an exchange that an earlier configuration let in. One that is still signing in finishes under that one. */
  stillAdmits({ client, signedIn = {} }: Exchange): boolean {
    return this.allows(client) && (signedIn === "pending" || this.checks.every((check) => check.stillHolds(signedIn)));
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
