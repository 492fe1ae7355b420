import type { Client, Exchange } from "../http/exchange.ts";
import { isIdentity } from "../http/header-roles.ts";
import { sendFault, sendStatus } from "../http/pages.ts";
import type { SignInBasis } from "../http/sign-in.ts";
import { basisOf, SIGN_IN } from "../http/sign-in.ts";
import { AddressSet, isLocalNetwork } from "../net/addresses.ts";
import type { UrlPath } from "../net/url-path.ts";
import type { AskContext } from "../proxy/ask.ts";
import type { ProxyContext } from "../proxy/context.ts";
import type { Member } from "../settings/accounts.ts";
import type { AuthSettings } from "../settings/auth.ts";
import { hasSessions } from "../settings/auth.ts";
import type { Access, Route } from "../settings/routes.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { AccountAuth } from "./accounts/account-auth.ts";
import type { AccountContext } from "./accounts/accounts.ts";
import { Accounts } from "./accounts/accounts.ts";
import { BasicAuth } from "./basic.ts";
import type { Check } from "./check.ts";
import { asPrivate } from "./check.ts";
import { CertificateAuth } from "./client-certificates.ts";
import { ForwardAuth, identityTest } from "./forward.ts";
import { type PasswordContext, Passwords } from "./passwords.ts";
import { SessionAuth, type SignInSite } from "./session-auth.ts";
import { type SessionContext, Sessions } from "./sessions.ts";
import type { SignInDomain, SignInRoutes } from "./sign-in-routes.ts";

export type AuthContext = PasswordContext & ProxyContext & SessionContext & AskContext & AccountContext;

const NOT_ALLOWED = "the address is not in allow_ip";
const RELAYS_NEIGHBOUR =
  "a private address that the relay reports is not of this network, unless tunnel.trust_private is set";

/** One entry of `auth`. A request must pass every check that it has. */
export class Guard {
  readonly session: SessionAuth | undefined;
  private readonly allowed: AddressSet | undefined;
  private readonly bypassed: AddressSet | undefined;
  private readonly basic: BasicAuth | undefined;
  private readonly account: AccountAuth | undefined;
  private readonly isClaim: (key: string) => boolean;
  private readonly trustsRelay: boolean;
  private readonly certificate: CertificateAuth | undefined;
  private readonly forward: ForwardAuth | undefined;
  /** In order. A later one has the last word on who the user is. */
  private readonly checks: readonly Check[];

  constructor(
    context: AuthContext,
    { limits, tunnel }: ServerSettings,
    site: SignInSite,
    settings: AuthSettings,
    accounts: Accounts | undefined,
  ) {
    this.trustsRelay = tunnel?.trustsPrivate === true;
    const { allowed, clientRoots, users, page, oidc, forward } = settings;
    const basic = users && new BasicAuth(new Passwords(context, users), site.title);
    const source = oidc ?? (page && basic);
    this.allowed = allowed && new AddressSet(allowed);
    this.bypassed = settings.bypassed && new AddressSet(settings.bypassed);
    this.basic = basic;
    this.isClaim = identityTest(forward?.copied);
    this.certificate = clientRoots === undefined ? undefined : new CertificateAuth(context.ticker.clock, clientRoots);
    this.session = source && new SessionAuth(site, source);
    this.forward = forward && new ForwardAuth(context, limits, forward);
    this.account = settings.allow && new AccountAuth(accounts as Accounts, settings.allow, site);
    this.checks = [this.certificate, this.session ?? basic, this.account, this.forward].filter(
      (check) => check !== undefined,
    );
  }

  /** Whether it lets a browser in by something that another site's page could borrow: its address or its certificate. */
  get admitsByConnection(): boolean {
    return (this.allowed ?? this.bypassed ?? this.certificate) !== undefined;
  }

  /** Why `allow_ip` keeps this client out. */
  whyBarred(client: Client): string | undefined {
    return this.allowed && this.whyOutside(this.allowed, client);
  }

  /** Whether a person of `accounts` would get in with nothing more. */
  wouldAdmit(client: Client, member: Member): boolean {
    const passes = (check: Check): boolean => check === this.account && this.account.allows(member);
    return this.whyBarred(client) === undefined && (this.isBypassed(client) || this.checks.every(passes));
  }

  holdsFor(basis: SignInBasis): boolean {
    return this.checks.every((check) => check.stillHolds(basis));
  }

  /** Whether a request for another route brings all that `target` would ask for. It answers nothing. */
  async wouldPass(exchange: Exchange, target: string): Promise<boolean> {
    if (this.whyBarred(exchange.client) !== undefined) return false;
    if (this.isBypassed(exchange.client)) return true;
    const basis = basisOf(exchange) ?? {};
    const { account, session, basic } = this;
    for (const check of this.checks.filter((each) => !each.stillHolds(basis))) {
      if (check === account && (await account.hasSession(exchange))) continue;
      if (check === session && (await session.find(exchange))) continue;
      if ((check !== session && check !== basic) || !basic?.stillHolds(await basic.findBasis(exchange))) return false;
    }
    return this.forward === undefined || (await basis.permits?.("GET", target)) === true;
  }

  /** True if `bypass_ip` lets the client by, as nobody in particular. */
  bypass(exchange: Exchange): boolean {
    if (!this.isBypassed(exchange.client)) return false;
    const hasOurPassword = this.basic?.hasOurPassword(exchange);
    exchange.request.fields.remove((key) => this.isClaim(key) || (key === "authorization" && hasOurPassword === true));
    exchange.addFilter(asPrivate);
    return true;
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
    SIGN_IN.set(exchange, "pending");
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
  whyEnded(exchange: Exchange): string | undefined {
    const basis = SIGN_IN.get(exchange) ?? {};
    const holds = basis === "pending" || this.isBypassed(exchange.client) || this.holdsFor(basis);
    return holds && this.whyBarred(exchange.client) === undefined ? undefined : "auth no longer lets it in";
  }

  close(): void {
    this.forward?.close();
  }

  private isBypassed(client: Client): boolean {
    return this.bypassed !== undefined && this.whyOutside(this.bypassed, client) === undefined;
  }

  private whyOutside(ranges: AddressSet, { address, visit }: Client): string | undefined {
    if (!ranges.has(address)) return NOT_ALLOWED;
    if (visit === undefined || !isLocalNetwork(address)) return undefined;
    if (!this.trustsRelay) return RELAYS_NEIGHBOUR;
    return address === "127.0.0.1" || address === "::1"
      ? "a visitor through the tunnel is never this machine"
      : undefined;
  }

  private passFrom(index: number, basis: SignInBasis, exchange: Exchange, proceed: () => void): void {
    const check = this.checks[index];
    if (check !== undefined)
      return check.signIn(exchange, (more) =>
        this.passFrom(index + 1, index === 0 ? more : { ...basis, ...more }, exchange, proceed),
      );
    SIGN_IN.set(exchange, basis);
    proceed();
  }
}

export function usesSessions({ rules, accounts, files }: ServerSettings): boolean {
  return (
    accounts !== undefined || files.links === true || rules.some((rule) => hasSessions(rule.auth) || rule.files?.links)
  );
}

/** The guard for each set of rules, made when it is first needed. */
export class Guards {
  private readonly context: AuthContext;
  private readonly settings: ServerSettings;
  readonly site: SignInSite;
  readonly accounts: Accounts | undefined;
  /** By `Access.key`, which outlasts a change among the containers. */
  private readonly guards = new Map<string, Guard>();
  private signInRoutes: Promise<SignInRoutes> | undefined;

  constructor(context: AuthContext, settings: ServerSettings, secureUrl: SignInSite["secureUrl"]) {
    this.context = context;
    this.settings = settings;
    this.site = { title: settings.title, sessions: new Sessions(context), secureUrl };
    this.accounts = settings.accounts && new Accounts(context, settings.accounts, this.site.sessions);
  }

  start(): void {
    if (usesSessions(this.settings)) this.site.sessions.prepare();
  }

  get(access: Access | undefined): Guard | undefined {
    if (access?.auth === undefined) return undefined;
    const guard =
      this.guards.get(access.key) ?? new Guard(this.context, this.settings, this.site, access.auth, this.accounts);
    this.guards.set(access.key, guard);
    return guard;
  }

  /** `accessOf` gives rules that have sessions: those of the path if they do, and else others of its domain. */
  answerSignIn(
    exchange: Exchange,
    url: UrlPath,
    routes: readonly Route[],
    accessOf: (path: string) => Access | undefined,
  ): void {
    const domain: SignInDomain = {
      guardOf: (path: string) => this.get(accessOf(path)),
      hasSeveralIssuers: new Set(routes.flatMap(({ auth }) => auth?.oidc?.issuer ?? [])).size > 1,
    };
    this.signInRoutes ??= import("./sign-in-routes.ts").then(
      ({ SignInRoutes }) => new SignInRoutes(this.context, this.site, this.accounts),
    );
    this.signInRoutes
      .then((pages) => pages.answer(exchange, url, domain))
      .catch((error: unknown) => sendFault(exchange, error));
  }

  close(): void {
    for (const guard of this.guards.values()) guard.close();
  }
}
