import { Bans } from "../abuse/bans.ts";
import { takeDeviceToken } from "../auth/accounts/account-auth.ts";
import type { Accounts } from "../auth/accounts/accounts.ts";
import { Guards } from "../auth/guards.ts";
import { CHALLENGE_PREFIX, type SiteCertificates } from "../certificates/site-certificates.ts";
import type { Publisher } from "../dns/publisher.ts";
import type { FeatureContext, Handle, Routed } from "../features/feature.ts";
import { FEATURES } from "../features/list.ts";
import { isProxied } from "../features/strip.ts";
import type { AccessRules, Client, Exchange } from "../http/exchange.ts";
import { LINK } from "../http/link.ts";
import type { Origins } from "../http/origins.ts";
import { isFromBrowser, sendFault, sendRedirect, sendStatus } from "../http/pages.ts";
import { basisOf } from "../http/sign-in.ts";
import type { UrlPath } from "../net/url-path.ts";
import { splitTarget } from "../net/url-path.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Identity } from "../platform/sockets.ts";
import type { Portal } from "../portal/portal.ts";
import { type App, Apps } from "../proxy/app.ts";
import { ConnectProxy } from "../proxy/connect.ts";
import { Dispatcher } from "../routing/dispatcher.ts";
import type { Domain } from "../routing/domains.ts";
import { LinkVisits } from "../routing/link-visits.ts";
import { mountedBelow } from "../routing/mounted-folders.ts";
import type { OffLimits } from "../routing/roots.ts";
import { WebRoots } from "../routing/roots.ts";
import type { Decision } from "../routing/router.ts";
import { AMBIGUOUS_PATH, Router, UNLISTED } from "../routing/router.ts";
import { TrustedProxies } from "../routing/trusted-proxies.ts";
import { STATUS_PAGES } from "../settings/auth.ts";
import type { DnsSettings, NameState } from "../settings/dns.ts";
import { forwardedAt } from "../settings/forwarded-ports.ts";
import type { FileSettings } from "../settings/handlers.ts";
import type { Access, Route, RouteRule } from "../settings/routes.ts";
import { passedThrough } from "../settings/routes.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { withDiscovered } from "../settings/settings.ts";
import { TUNNEL_PATH } from "../settings/tunnel.ts";
import { Status } from "../status/status.ts";
import type { Address } from "../writing/context.ts";
import type { ContainerRoutes } from "./container-routes.ts";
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
export class Site implements AccessRules, FeatureContext {
  readonly settings: ServerSettings;
  readonly router: Router;
  readonly proxies: TrustedProxies;
  readonly bans: Bans | undefined;
  readonly activity: Activity;
  readonly certificates: SiteCertificates;
  readonly apps: Apps;
  readonly guards: Guards;
  private readonly status: Status;
  private readonly dispatcher: Dispatcher;
  readonly origins: Origins;
  private readonly connectProxy: ConnectProxy;
  private readonly compiled = new WeakMap<Route, Handle>();
  readonly services: Services;
  /** Whether some host answers 421 on another's connection. */
  private readonly hasExclusiveHosts: boolean;
  private readonly containers: ContainerRoutes | undefined;
  /** The settings, with the containers' routes among the rules. */
  current: ServerSettings;
  /** Set while a port has HTTP/3. */
  http3: { advertise(exchange: Exchange): void; countHosts(): number } | undefined = undefined;
  private portal: Promise<Portal> | undefined;
  private readonly links: LinkVisits | undefined;
  private publisher: Publisher | undefined;
  private readonly retiring = new AbortController();
  private sweeping: Promise<Cancel> | undefined;

  /** Starts nothing, so that a reload can still be called off. */
  constructor(
    services: Services,
    settings: ServerSettings,
    offLimits: OffLimits,
    certificates: SiteCertificates,
    containers?: ContainerRoutes,
  ) {
    const router = new Router(services.platform, settings);
    const apps = new Apps(services, settings);
    this.containers = containers;
    this.current = settings;
    this.services = services;
    this.settings = settings;
    this.certificates = certificates;
    this.activity = services.activityOf(settings.name);
    this.router = router;
    this.hasExclusiveHosts = settings.rules.some(
      ({ auth, handler, secureHandler }) => auth?.clientRoots !== undefined || passedThrough(secureHandler ?? handler),
    );
    this.proxies = new TrustedProxies(settings);
    this.bans =
      settings.ban && new Bans(services, settings.name, settings.ban, (peer) => this.carriesManyClients(peer));
    this.apps = apps;
    this.guards = new Guards(services, settings, ({ request, client }) =>
      router.secureUrl(request, client, request.host || router.domains.addressFor(client.reached())),
    );
    this.status = new Status(services, {
      settings: () => this.current,
      containers: () => containers?.report,
      http3Hosts: () => this.http3?.countHosts() ?? 0,
      apps,
      certificates: () => certificates.describe((name) => router.domains.names(name)),
    });
    const roots = new WebRoots(services.platform, offLimits);
    this.dispatcher = new Dispatcher(services, settings, {
      roots,
      apps,
      status: this.status,
      findMounted: (exchange) => mountedBelow(router, this.guards, exchange),
      answerPortal: (exchange, url) => this.answerPortal(exchange, url),
    });
    if ([settings, ...settings.rules].some(({ files }) => files?.links))
      this.links = new LinkVisits(services, {
        router,
        guards: this.guards,
        serve: (exchange, routed) => this.serve(exchange, routed),
      });
    this.origins = this.dispatcher.local.origins;
    this.connectProxy = new ConnectProxy(services, settings.limits, settings.connectTargets ?? []);
    if (containers !== undefined) this.useDiscovered(containers.rules);
  }

  start(): void {
    const { name, tunnel, dns } = this.settings;
    this.certificates.start(() => tunnel === undefined || this.services.linksOf(name)[0]?.up === true);
    this.containers?.sendTo({
      onRules: (rules) => {
        this.useDiscovered(rules);
        this.services.announceNames();
      },
      onSettled: (rules) => this.certificates.follow(withDiscovered(this.settings, rules)),
    });
    this.apps.start();
    this.guards.start();
    if (dns?.publish.size) void this.publish(dns);
    if (this.mayHaveDrafts)
      this.sweeping = import("../writing/sweeper.ts").then(({ keepSweeping }) => keepSweeping(this.services));
  }

  /** A trusted proxy, or a home that has dialled this relay. What one of their clients does must not shut out the rest. */
  carriesManyClients(address: string): boolean {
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
    this.http3?.advertise(exchange);
    if (decision.kind === "blocked" || !request.target.startsWith(CHALLENGE_PREFIX)) this.carryOut(exchange, decision);
    else this.certificates.answerChallenge(exchange, decision.host, () => this.carryOut(exchange, decision));
  }

  forbids(exchange: Exchange, upgraded: boolean): string | undefined {
    const { request, client } = exchange;
    const { domains } = this.router;
    const decision = this.router.decide(request, client);
    if (decision.kind !== "link" && LINK.get(exchange)) return "its link is not served now";
    switch (decision.kind) {
      case "blocked":
      case "unlisted":
        return decision.why;
      case "link":
        return LINK.get(exchange) && this.whyLinkEnded(exchange);
      case "ambiguous":
        return "its path can be read as a guarded one";
      case "connect":
        if (!this.connectProxy.allows(request)) return "the target is not in connect.allow";
        return this.guards.get(domains.table.connectAccess)?.whyEnded(exchange);
      case "serve":
      case "sign-in":
        return this.whyEnded(exchange, decision, upgraded);
      default: {
        if (decision.kind === "redirect" && upgraded) return "it is not encrypted";
        // A request that would now be sent to HTTPS is judged by the route that it has been using.
        const route = domains.get(decision.host)?.tree.match(splitTarget(request.target).path);
        return this.guards.get(route?.access)?.whyEnded(exchange);
      }
    }
  }

  methodsFor(files: FileSettings): string {
    return this.dispatcher.local.methodsFor(files);
  }

  accessAt({ request, client }: Exchange, target: string): Access | undefined {
    const decision = this.router.decide({ ...request, target }, client);
    return decision.kind === "serve" ? decision.access : undefined;
  }

  addressOf(exchange: Exchange, url: string): Address | undefined {
    const link = LINK.get(exchange);
    const linked = link && this.links?.current(exchange);
    if (link !== undefined) return typeof linked === "object" ? this.dispatcher.addressOfLink(linked, link) : undefined;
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

  forbidsPort(protocol: "tcp" | "udp", port: number, client: Client): string | undefined {
    const forwarded = forwardedAt(this.settings.forwards, protocol, port);
    if (forwarded === undefined) return `port ${port} is not in forward_ports`;
    const why = this.guards.get(forwarded.access)?.whyBarred(client);
    return why && `${forwarded.name}: ${why}`;
  }

  /** Ends the orders, which need an open port, and the feeds, which would hold up a stop or outlast their rules. */
  retire(): void {
    this.retiring.abort();
    this.containers?.close();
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

  /** Empty in every worker but the one that leads. */
  describeNames(): NameState[] {
    return this.publisher?.describe() ?? [];
  }

  /** Nothing under way is cut, and an app whose rule is the same object keeps its connections. */
  private useDiscovered(discovered: readonly RouteRule[]): void {
    this.current = withDiscovered(this.settings, discovered);
    this.apps.use(this.current.rules);
    this.router.use(this.current.rules);
  }

  private answerPortal(exchange: Exchange, url: UrlPath): void {
    const { services, router, guards, apps, dispatcher, status, containers } = this;
    const answerReserved = dispatcher.reserved.answer.bind(dispatcher.reserved);
    this.portal ??= import("./portal-site.ts").then(({ openPortal }) =>
      openPortal(
        { services, router, guards, apps, status, containers, answerReserved, settings: () => this.current },
        guards.accounts as Accounts,
      ),
    );
    this.portal.then((portal) => portal.answer(exchange, url)).catch((error: unknown) => sendFault(exchange, error));
  }

  private async publish(dns: DnsSettings): Promise<void> {
    await this.services.lead();
    this.publisher = new (await import("../dns/publisher.ts")).Publisher(this.services, dns, this.settings.bind);
    await this.publisher.run(this.retiring.signal);
  }

  private get mayHaveDrafts(): boolean {
    return [this.settings, ...this.settings.rules].some(({ files }) => files?.write);
  }

  private whyEnded(exchange: Exchange, routed: Routed, upgraded: boolean): string | undefined {
    const { handler, url, access } = routed;
    if (handler === undefined || access?.refuses) return "its route is gone";
    // The relay itself ends the links of an agent that a reload has removed.
    if (handler === "reserved" && url.path === TUNNEL_PATH) return undefined;
    const { account } = basisOf(exchange) ?? {};
    const isStatus = (handler === "reserved" || handler.kind === "accounts") && STATUS_PAGES.test(url.path);
    if (isStatus && account && !this.guards.accounts?.judge(account.proof)?.isAdmin) return "its user is no admin now";
    const isApp = handler !== "reserved" && isProxied(handler);
    if (upgraded && !isApp && !this.dispatcher.local.sockets.keeps(exchange, url))
      return "its socket is gone, or closed to its origin";
    return FEATURES.map((feature) => feature.whyEnded?.(exchange, routed, this)).find(Boolean);
  }

  private whyLinkEnded(exchange: Exchange): string | undefined {
    const current = this.links?.current(exchange);
    return typeof current === "string" ? current : undefined;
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
      case "link":
        return void this.links?.answer(exchange, decision.host).catch((error: unknown) => sendFault(exchange, error));
      case "connect":
        return this.connect(exchange);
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

  /** A route's steps are put together once. Only a path that can be read as several routes has its own. */
  private serve(exchange: Exchange, routed: Routed): void {
    const { route, guardedBy } = routed;
    let handle = guardedBy === undefined ? this.compiled.get(route) : undefined;
    if (handle === undefined) {
      const deliver: Handle = (each, final) => this.dispatcher.deliver(each, final);
      handle = FEATURES.reduceRight((next, feature) => feature.compile?.(next, routed, this) ?? next, deliver);
      if (guardedBy === undefined) this.compiled.set(route, handle);
    }
    exchange.domain = routed.domain.name;
    handle(exchange, routed);
  }

  private connect(exchange: Exchange): void {
    const guard = this.guards.get(this.router.domains.table.connectAccess);
    if (this.services.usesAccounts) takeDeviceToken(exchange);
    const open = (): void => this.connectProxy.open(exchange);
    if (guard === undefined) open();
    else if (guard.admitAddress(exchange)) guard.bypass(exchange) ? open() : guard.signIn(exchange, open);
  }
}
