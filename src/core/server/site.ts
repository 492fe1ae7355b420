import { Bans } from "../abuse/bans.ts";
import { holdToRates } from "../abuse/rates.ts";
import { takeOwnCookies } from "../auth/cookies.ts";
import type { Guard } from "../auth/guard.ts";
import { Guards } from "../auth/guards.ts";
import { answerPreflight, isPreflight } from "../auth/preflight.ts";
import { CHALLENGE_PREFIX, type SiteCertificates } from "../certificates/site-certificates.ts";
import type { AccessRules, Client, Exchange } from "../http/exchange.ts";
import { isFromBrowser, sendRedirect, sendStatus } from "../http/pages.ts";
import { splitTarget } from "../net/url-path.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Identity } from "../platform/sockets.ts";
import { type App, Apps } from "../proxy/app.ts";
import { ConnectProxy } from "../proxy/connect.ts";
import { Dispatcher } from "../routing/dispatcher.ts";
import type { Domain } from "../routing/domains.ts";
import type { OffLimits } from "../routing/roots.ts";
import { WebRoots } from "../routing/roots.ts";
import type { Decision, Routed } from "../routing/router.ts";
import { AMBIGUOUS_PATH, Router, UNLISTED } from "../routing/router.ts";
import { TrustedProxies } from "../routing/trusted-proxies.ts";
import { hasSessions } from "../settings/auth.ts";
import type { Access } from "../settings/route-table.ts";
import { passedThrough } from "../settings/routes.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { TUNNEL_PATH } from "../settings/tunnel.ts";
import { Status } from "../status/status.ts";
import type { Address } from "../writing/context.ts";
import type { Activity, Services } from "./services.ts";

export type TlsAnswer =
  | { readonly refusal: string; readonly isUnlisted: boolean }
  | { readonly passTo: App }
  | {
      readonly identity: Identity | Promise<Identity>;
      readonly clientRoots: string | undefined;
      readonly mayBeMisused: boolean;
    };

export const UNLISTED_OFFENCE = "an unlisted host";

/** One server of the configuration: carries out what its router decides. */
export class Site implements AccessRules {
  readonly settings: ServerSettings;
  readonly router: Router;
  readonly proxies: TrustedProxies;
  readonly bans: Bans | undefined;
  readonly activity: Activity;
  readonly certificates: SiteCertificates;
  private readonly apps: Apps;
  private readonly guards: Guards;
  private readonly status: Status;
  private readonly dispatcher: Dispatcher;
  private readonly tunnels: ConnectProxy;
  private readonly services: Services;
  /** Whether some host answers 421 on another's connection. */
  private readonly hasExclusiveHosts: boolean;
  private sweeping: Promise<Cancel> | undefined;

  /** Starts nothing, so that a reload can still be called off. */
  constructor(services: Services, settings: ServerSettings, offLimits: OffLimits, certificates: SiteCertificates) {
    const router = new Router(services.platform, settings);
    const { domains } = router;
    const apps = new Apps(services, settings);
    this.services = services;
    this.settings = settings;
    this.certificates = certificates;
    this.activity = services.activityOf(settings.name);
    this.router = router;
    this.hasExclusiveHosts = settings.rules.some(
      ({ auth, handler, secureHandler }) => auth?.clientRoots !== undefined || passedThrough(secureHandler ?? handler),
    );
    this.proxies = new TrustedProxies(settings);
    this.bans = settings.ban && new Bans(services, settings.name, settings.ban, (peer) => this.speaksForMany(peer));
    this.apps = apps;
    this.guards = new Guards(services, settings, ({ request, client }) =>
      router.secureUrl(request, client, request.host || domains.addressFor(client.reached())),
    );
    this.status = new Status(services, {
      settings,
      apps,
      certificates: () => certificates.describe((name) => domains.names(name)),
    });
    const roots = new WebRoots(services.platform, offLimits);
    this.dispatcher = new Dispatcher(services, settings, { roots, apps, status: this.status });
    this.tunnels = new ConnectProxy(services, settings.limits, settings.connectTargets ?? []);
  }

  start(): void {
    const { name, tunnel } = this.settings;
    this.certificates.start(() => tunnel === undefined || this.services.linksOf(name)[0]?.up === true);
    this.apps.start();
    this.guards.start();
    if (this.mayHaveDrafts)
      this.sweeping = import("../writing/sweeper.ts").then(({ keepSweeping }) => keepSweeping(this.services));
  }

  /** A trusted proxy, or a home that has dialled this relay. What one of their clients does must not shut out the rest. */
  speaksForMany(address: string): boolean {
    return this.proxies.has(address) || this.services.relayOf(this.settings.name)?.hasAgentAt(address) === true;
  }

  answerTls(host: string, client: Client): TlsAnswer {
    const domain = this.admitTls(host, client);
    if ("why" in domain)
      return { refusal: `TLS for ${JSON.stringify(host)}: ${domain.why}`, isUnlisted: domain.why === UNLISTED };
    const app = passedThrough(domain.top.secureHandler);
    if (app !== undefined) return { passTo: this.apps.get(app) };
    return {
      identity: this.certificates.identityFor(host, !this.router.domains.names(host)),
      clientRoots: domain.clientRoots,
      mayBeMisused: (client.visit !== undefined || this.hasExclusiveHosts) && this.certificates.isShared(host),
    };
  }

  route(exchange: Exchange): void {
    const { request } = exchange;
    const decision = this.router.decide(request, exchange.client);
    if (decision.kind === "blocked" || !request.target.startsWith(CHALLENGE_PREFIX)) this.carryOut(exchange, decision);
    else this.certificates.answerChallenge(exchange, decision.host, () => this.carryOut(exchange, decision));
  }

  forbids(exchange: Exchange, upgraded: boolean): string | undefined {
    const { request, client } = exchange;
    const decision = this.router.decide(request, client);
    if ("why" in decision) return decision.why;
    if (decision.kind === "ambiguous") return "its path can be read as a guarded one";
    if (decision.kind === "connect" && !this.tunnels.allows(request)) return "the target is not in connect.allow";
    if (decision.kind === "redirect" && upgraded) return "it is not encrypted";
    if (decision.kind === "serve") {
      const { handler, url, access } = decision;
      if (handler === undefined || access?.refuses) return "its route is gone";
      // The relay itself ends the links of an agent that a reload has removed.
      if (handler === "reserved" && url.path === TUNNEL_PATH) return undefined;
      if (exchange.writes && !decision.route.files.write) return "files.write is off";
      const isApp = handler !== "reserved" && handler.kind === "app";
      if (upgraded && !isApp && !this.dispatcher.local.sockets.keeps(exchange, url))
        return "its socket is gone, or closed to its origin";
    }
    const guard = this.guards.get(this.accessOf(decision, request.target));
    return guard?.stillAdmits(exchange) === false ? "auth no longer lets it in" : undefined;
  }

  addressOf(exchange: Exchange, url: string): Address | undefined {
    const from = this.router.decide(exchange.request, exchange.client);
    const isAllowed = from.kind === "serve" && this.forbids(exchange, false) === undefined;
    return isAllowed ? this.dispatcher.addressOf(this.router, exchange, from, url) : undefined;
  }

  forbidsTls(host: string, client: Client): string | undefined {
    const domain = this.admitTls(host, client);
    if ("why" in domain) return domain.why;
    // Its requests would go on unseen, past checks that are now made on each one.
    const escapesAuth = !passedThrough(domain.top.secureHandler) && domain.routes.some(({ access }) => access);
    return escapesAuth ? "its TLS must now be opened, for auth" : undefined;
  }

  /** Ends the orders, which need an open port, and the feeds, which would hold up a stop or outlast their rules. */
  retire(): void {
    this.certificates.close();
    this.dispatcher.retire();
    this.status.retire();
    void this.sweeping?.then((stop) => stop());
  }

  /** Requests under way go on. */
  close(): void {
    this.retire();
    this.dispatcher.close();
    this.guards.close();
    this.apps.close();
  }

  private get mayHaveDrafts(): boolean {
    return [this.settings, ...this.settings.rules].some(({ files }) => files?.write);
  }

  /** A request that would now be sent to HTTPS is judged by the route that it has been using. */
  private accessOf(decision: Decision, target: string): Access | undefined {
    const { domains } = this.router;
    if (decision.kind === "serve" || decision.kind === "sign-in") return decision.access;
    if (decision.kind === "connect") return domains.table.connectAccess;
    return domains.get(decision.host)?.tree.match(splitTarget(target).path).access;
  }

  private admitTls(host: string, client: Client): Domain | { readonly why: string } {
    const domain = this.router.decideTls(host, client);
    if ("why" in domain || passedThrough(domain.top.secureHandler) === undefined) return domain;
    const why = this.guards.get(domain.top.access)?.whyBarred(client);
    return why === undefined ? domain : { why };
  }

  private carryOut(exchange: Exchange, decision: Decision): void {
    switch (decision.kind) {
      case "serve":
      case "sign-in":
        return this.serve(exchange, decision);
      case "connect":
        return this.tunnel(exchange, this.guards.get(this.router.domains.table.connectAccess));
      case "redirect":
        return sendRedirect(exchange, 308, decision.location);
      case "misdirected":
        return sendStatus(exchange, 421, "This host needs a connection of its own.");
      case "ambiguous":
        exchange.note = AMBIGUOUS_PATH;
        return sendStatus(exchange, 400, "This path can be read in more than one way.");
      default:
        // A browser gets there by an old link or a typing mistake, and tries again by itself.
        if (decision.kind === "unlisted" && !isFromBrowser(exchange.request.fields))
          exchange.gateway.strike?.(exchange.client, UNLISTED_OFFENCE);
        return exchange.abort(decision.why);
    }
  }

  private serve(exchange: Exchange, routed: Routed): void {
    const { dispatcher } = this;
    exchange.domain = routed.domain.name;
    dispatcher.prepare(exchange, routed.route);
    if (routed.rates === undefined) this.admit(exchange, routed);
    else
      holdToRates(this.services.tables.rates, this.settings.name, routed.rates, exchange, () =>
        this.admit(exchange, routed),
      );
  }

  private admit(exchange: Exchange, routed: Routed): void {
    const { dispatcher } = this;
    const { origins } = dispatcher.local;
    const { domain, handler } = routed;
    const guard = this.guards.get(routed.access);
    if (domain.sessionAccess !== undefined || this.services.usesSessions) takeOwnCookies(exchange);
    if (routed.kind === "sign-in")
      return this.guards.answerSignIn(exchange, routed.url, domain.routes, (path) =>
        this.sessionAccessOf(exchange, domain, path),
      );
    if (domain.mixed) this.guards.removeClaims(exchange, domain.routes);
    if (guard?.admitAddress(exchange) === false) return;
    // A page must not borrow its visitor's address or certificate to read what only they may see.
    if (exchange.carriedForPage && guard?.admitsByConnection && !origins.admit(exchange)) return;
    const isLocal = handler === "reserved" || (handler?.kind === "files" && handler.php === undefined);
    // A preflight never carries credentials, so it is answered before anyone is asked for them.
    if (isLocal && this.settings.cors && origins.apply(exchange, dispatcher.local.methodsFor(routed.route.files)))
      return;
    const deliver = (): void => dispatcher.deliver(exchange, routed);
    if (guard === undefined) deliver();
    else if (isLocal || !isPreflight(exchange)) guard.signIn(exchange, deliver, routed.url);
    else {
      const url = splitTarget(`${routed.route.handlerRule?.path ?? ""}/`);
      guard.signInPreflight(exchange, deliver, () =>
        answerPreflight(exchange, url.path, (request) => dispatcher.deliver(request, { ...routed, url })),
      );
    }
  }

  private sessionAccessOf({ request, client }: Exchange, domain: Domain, path: string): Access | undefined {
    const decision = this.router.decide({ ...request, target: path.replace(/#.*/, "") }, client);
    return decision.kind === "serve" && hasSessions(decision.access?.auth) ? decision.access : domain.sessionAccess;
  }

  private tunnel(exchange: Exchange, guard: Guard | undefined): void {
    if (guard === undefined) this.tunnels.open(exchange);
    else if (guard.admitAddress(exchange)) guard.signIn(exchange, () => this.tunnels.open(exchange));
  }
}
