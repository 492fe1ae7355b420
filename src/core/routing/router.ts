import type { Routed } from "../features/feature.ts";
import type { Client } from "../http/exchange.ts";
import { LINK_PREFIX } from "../http/link.ts";
import type { RequestHead } from "../http/request.ts";
import { isLoopback } from "../net/addresses.ts";
import { HostMap, urlHost } from "../net/hosts.ts";
import type { UrlPath } from "../net/url-path.ts";
import { splitTarget } from "../net/url-path.ts";
import type { Platform } from "../platform/platform.ts";
import { SIGN_IN_PREFIX } from "../settings/auth.ts";
import type { RouteRule } from "../settings/routes.ts";
import { isAgent, passedThrough } from "../settings/routes.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { TUNNEL_PATH } from "../settings/tunnel.ts";
import { BlockList } from "./block-list.ts";
import { Cases } from "./cases.ts";
import { type Domain, Domains } from "./domains.ts";
import { accessAmong, readingsFor, routesUnderAnyReading } from "./path-access.ts";
import { Rewrites } from "./rewrites.ts";

export const RESERVED_PREFIX = "/_portico/";
export const HEALTH_PATH = `${RESERVED_PREFIX}health`;
/** A phone needs the root before it can trust HTTPS, and a load balancer checks the port that it uses. */
const STAYS_PLAIN = new Set([`${RESERVED_PREFIX}ca.crt`, HEALTH_PATH]);
const OWN_ASSET = /^\/_portico\/\w+\.(?:js|css|svg)$/;

export const BLOCKED_ADDRESS = "the address is in block_list.ip";
export const AMBIGUOUS_PATH = "the path can be read as routes with different access rules";
const BLOCKED_HOST = "the host is in block_list.host";
const NOT_FOR_VISITORS = "a visitor through the tunnel can't have this host";
export const UNLISTED = "the host has no route; list it in routes";

/** What the rules that need no I/O make of a request. */
export type Decision =
  | { readonly kind: "blocked" | "unlisted"; readonly why: string; readonly host: string }
  /** `misdirected`: the host's TLS is passed through, so it can't share a connection that we opened. */
  | { readonly kind: "connect" | "misdirected" | "link"; readonly host: string }
  /** Its path can be read as several routes, and no one guard stands for them all. */
  | { readonly kind: "ambiguous"; readonly host: string }
  | { readonly kind: "redirect"; readonly location: string; readonly host: string }
  | Routed;

const UNGUARDED = { access: undefined, guardedBy: [] };

function ownRoute(host: string, domain: Domain, url: UrlPath): Routed {
  const { top } = domain;
  return {
    kind: "serve",
    host,
    domain,
    route: top,
    handler: "reserved",
    url,
    access: top.access,
    guardedBy: undefined,
  };
}

function blocked(why: string, host: string): Decision {
  return { kind: "blocked", why, host };
}

/** One server's block list, routes and rewrites. It only decides, so serving, reloading and explaining can't disagree. */
export class Router {
  readonly blockList: BlockList;
  domains: Domains;
  private readonly platform: Pick<Platform, "clock" | "network">;
  private readonly settings: ServerSettings;
  private readonly cases = new Cases();
  private readonly rewrites: HostMap<Rewrites>;

  constructor(platform: Pick<Platform, "clock" | "network">, settings: ServerSettings) {
    this.platform = platform;
    this.settings = settings;
    this.blockList = new BlockList(settings.block);
    this.domains = new Domains(platform, settings);
    this.rewrites = new HostMap([...settings.rewrites].map(([name, rules]) => [name, new Rewrites(rules)]));
  }

  use(rules: readonly RouteRule[]): void {
    this.domains = new Domains(this.platform, { ...this.settings, rules });
  }

  /** Where a TLS handshake for this name leads, or why it is refused. */
  decideTls(host: string, client?: Client): Domain | { readonly why: string } {
    if (client?.visit !== undefined && (host !== client.visit.host || this.isMachine(host)))
      return { why: NOT_FOR_VISITORS };
    if (this.blockList.blocksHost(host)) return { why: BLOCKED_HOST };
    return this.domains.get(host) ?? { why: UNLISTED };
  }

  /** The first rule that has an answer decides. Those of the route itself follow, in features/list.ts. */
  decide(request: RequestHead, client: Client): Decision {
    const host = request.host || this.domains.addressFor(client.reached());
    return (
      this.ifBlocked(request, client, host) ??
      this.ifBarredToVisitor(request, client, host) ??
      this.ifConnect(request, client, host) ??
      this.byHost(request, client, host)
    );
  }

  secureUrl({ authority, target }: RequestHead, client: Client, host: string): string {
    const secure = client.visit?.securePort ?? this.settings.ports.secure;
    const hasPort = /:\d+$/.test(authority);
    // A client that came in on port 80 by way of a proxy will find HTTPS on 443.
    const usual = secure === 443 || (!hasPort && client.relayed) ? urlHost(host) : `${urlHost(host)}:${secure}`;
    return `https://${client.misdirected && hasPort ? authority : usual}${target === "*" ? "/" : target}`;
  }

  /** The connection's own address has been checked already; one that a proxy reports has not. */
  private ifBlocked({ fields }: RequestHead, client: Client, host: string): Decision | undefined {
    const { blockList } = this;
    if (client.relayed && blockList.blocksAddress(client.address)) return blocked(BLOCKED_ADDRESS, host);
    if (blockList.blocksHost(host)) return blocked(BLOCKED_HOST, host);
    return blockList.blocksReferrer(fields) ? blocked("the referrer is in block_list.referrer", host) : undefined;
  }

  private ifBarredToVisitor({ method }: RequestHead, { visit }: Client, host: string): Decision | undefined {
    if (visit === undefined) return undefined;
    // Otherwise any name that the relay routes would open all the others, those for the home network too.
    if (host !== visit.host) return { kind: "misdirected", host };
    return method === "CONNECT" || this.isMachine(host) ? blocked(NOT_FOR_VISITORS, host) : undefined;
  }

  private ifConnect({ method }: RequestHead, client: Client, host: string): Decision | undefined {
    if (method !== "CONNECT") return undefined;
    if (this.settings.connectTargets === undefined)
      return blocked("CONNECT is off; connect.allow lists the targets that it may reach", host);
    return client.misdirected ? blocked("plain HTTP was sent to ports.secure", host) : { kind: "connect", host };
  }

  private byHost(request: RequestHead, client: Client, host: string): Decision {
    const { settings } = this;
    const { target } = request;
    const domain = this.domains.get(host);
    const top = client.secure ? domain?.top.secureHandler : domain?.top.handler;
    if (domain === undefined || (top === undefined && domain.routes.length === 1 && domain.top.cases.length === 0))
      return { kind: "unlisted", why: UNLISTED, host };
    if (passedThrough(top) !== undefined) {
      if (client.secure) return { kind: "misdirected", host };
      // Home decides what becomes of plain HTTP.
      const isForHome = isAgent(top) && !client.misdirected;
      return isForHome ? this.byPath(request, false, host, domain) : this.toHttps(request, client, host);
    }
    if (settings.agents.size > 0 && target === TUNNEL_PATH)
      return { ...ownRoute(host, domain, splitTarget(TUNNEL_PATH)), ...UNGUARDED };
    const insecure = settings.tls.redirect && !client.secure && !(domain.reserved && STAYS_PLAIN.has(target));
    if (insecure || client.misdirected) return this.toHttps(request, client, host);
    const decision = this.byPath(request, client.secure, host, domain);
    const needsTls = !client.secure && decision.kind === "serve" && decision.access?.auth?.clientRoots !== undefined;
    return needsTls ? this.toHttps(request, client, host) : decision;
  }

  private toHttps(request: RequestHead, client: Client, host: string): Decision {
    return { kind: "redirect", location: this.secureUrl(request, client, host), host };
  }

  private byPath(request: RequestHead, secure: boolean, host: string, domain: Domain): Decision {
    const { target } = request;
    const asked = splitTarget(target);
    const { top } = domain;
    if (domain.sessionAccess !== undefined && target.startsWith(SIGN_IN_PREFIX))
      return {
        ...ownRoute(host, domain, asked),
        kind: "sign-in",
        access: undefined,
        guardedBy: [domain.tree.match(asked.path)],
      };
    if (domain.hasLinks && target.startsWith(LINK_PREFIX)) return { kind: "link", host };
    if (domain.reserved && target.startsWith(RESERVED_PREFIX) && !(secure && top.secureHandler !== top.handler)) {
      // A load balancer can't sign in. An open folder's page on a guarded host needs our script and style.
      const open = target === HEALTH_PATH || ((domain.mixed || domain.hasLinks) && OWN_ASSET.test(target));
      return { ...ownRoute(host, domain, asked), ...(open && UNGUARDED) };
    }
    const url = this.rewrites.empty ? asked : (this.rewrites.get(host)?.apply(asked) ?? asked);
    const plain = domain.tree.match(url.path);
    const byCase = plain.cases.length === 0 ? undefined : this.cases.apply(plain, request, url);
    const route = byCase?.route ?? plain;
    if (domain.hasRefusingCases && !route.access?.refuses) {
      const readings = readingsFor(route, asked.path, url.path);
      if (readings === undefined || this.cases.refusesAny(domain.tree, request, readings, url.query))
        return { kind: "ambiguous", host };
    }
    const others = domain.checksSpellings ? routesUnderAnyReading(domain.tree, route, asked.path, url.path) : undefined;
    if (others === "ambiguous") return { kind: "ambiguous", host };
    const rivals = others?.filter((each) => each !== plain && each !== route);
    const guardedBy = rivals?.length ? [route, ...rivals] : undefined;
    const access = guardedBy === undefined ? route.access : accessAmong(guardedBy, route.access);
    if (access === "ambiguous") return { kind: "ambiguous", host };
    const handler = secure ? route.secureHandler : route.handler;
    return { kind: "serve", host, domain, route, handler, url, access, guardedBy, varies: byCase?.varies };
  }

  private isMachine(host: string): boolean {
    return this.domains.get(host)?.name === "localhost" || isLoopback(host);
  }
}
