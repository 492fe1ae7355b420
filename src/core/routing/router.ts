import type { Client } from "../http/exchange.ts";
import type { RequestHead } from "../http/request.ts";
import { isLoopback } from "../net/addresses.ts";
import { HostMap, urlHost } from "../net/hosts.ts";
import type { UrlPath } from "../net/url-path.ts";
import { splitTarget } from "../net/url-path.ts";
import type { Platform } from "../platform/platform.ts";
import type { RateSettings } from "../settings/abuse.ts";
import { SIGN_IN_PREFIX } from "../settings/auth.ts";
import type { Access, Route } from "../settings/route-table.ts";
import type { Handler } from "../settings/routes.ts";
import { isAgent, passedThrough } from "../settings/routes.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { TUNNEL_PATH } from "../settings/tunnel.ts";
import { BlockList } from "./block-list.ts";
import { type Domain, Domains } from "./domains.ts";
import { accessAmong, ratesAmong, routesUnderAnyReading } from "./path-access.ts";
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
export const UNLISTED = "the host has no route, and is in neither domain_local nor redirect_domain";

/** A request that has found its route. */
export interface Routed {
  /** `sign-in` is for one of the pages under `SIGN_IN_PREFIX`. */
  readonly kind: "serve" | "sign-in";
  readonly host: string;
  readonly domain: Domain;
  readonly route: Route;
  /** Undefined where no route covers the path. */
  readonly handler: Handler | "reserved" | undefined;
  /** The target after `redirect_internal`. */
  readonly url: UrlPath;
  /** The route's own, or those of a route that the path could also be read as. */
  readonly access: Access | undefined;
  readonly rates: readonly RateSettings[] | undefined;
}

/** What the rules that need no I/O make of a request. */
export type Decision =
  | { readonly kind: "blocked" | "unlisted"; readonly why: string; readonly host: string }
  /** `misdirected`: the host's TLS is passed through, so it can't share a connection that we opened. */
  | { readonly kind: "connect" | "misdirected"; readonly host: string }
  /** Its path can be read as several routes, and no one guard stands for them all. */
  | { readonly kind: "ambiguous"; readonly host: string }
  | { readonly kind: "redirect"; readonly location: string; readonly host: string }
  | Routed;

function ownRoute(
  host: string,
  domain: Domain,
  url: UrlPath,
  access: Routed["access"],
  rates: Routed["rates"],
): Routed {
  return { kind: "serve", host, domain, route: domain.top, handler: "reserved", url, access, rates };
}

/** One server's block list, routes and rewrites. It only decides, so serving, reloading and explaining can't disagree. */
export class Router {
  readonly blockList: BlockList;
  readonly domains: Domains;
  private readonly settings: ServerSettings;
  private readonly rewrites: HostMap<Rewrites>;

  constructor(platform: Pick<Platform, "clock" | "network">, settings: ServerSettings) {
    this.settings = settings;
    this.blockList = new BlockList(settings.block);
    this.domains = new Domains(platform, settings);
    this.rewrites = new HostMap([...settings.rewrites].map(([name, rules]) => [name, new Rewrites(rules)]));
  }

  /** Where a TLS handshake for this name leads, or why it is refused. */
  decideTls(host: string, client?: Client): Domain | { readonly why: string } {
    if (client?.visit !== undefined && (host !== client.visit.host || this.isMachine(host)))
      return { why: NOT_FOR_VISITORS };
    if (this.blockList.blocksHost(host)) return { why: BLOCKED_HOST };
    return this.domains.get(host) ?? { why: UNLISTED };
  }

  /** The connection's own address has been checked already; one that a proxy reports has not. */
  decide(request: RequestHead, client: Client): Decision {
    const { blockList, settings } = this;
    const host = request.host || this.domains.addressFor(client.reached());
    if (client.relayed && blockList.blocksAddress(client.address))
      return { kind: "blocked", why: BLOCKED_ADDRESS, host };
    if (blockList.blocksHost(host)) return { kind: "blocked", why: BLOCKED_HOST, host };
    if (blockList.blocksReferrer(request.fields))
      return { kind: "blocked", why: "the referrer is in block_list.referrer", host };
    if (client.visit !== undefined) {
      // Otherwise any name that the relay routes would open all the others, those for the home network too.
      if (host !== client.visit.host) return { kind: "misdirected", host };
      if (request.method === "CONNECT" || this.isMachine(host)) return { kind: "blocked", why: NOT_FOR_VISITORS, host };
    }
    if (request.method === "CONNECT") {
      if (settings.connectTargets === undefined)
        return { kind: "blocked", why: "CONNECT is off; connect.allow lists the targets that it may reach", host };
      return client.misdirected
        ? { kind: "blocked", why: "plain HTTP was sent to ports.secure", host }
        : { kind: "connect", host };
    }
    const domain = this.domains.get(host);
    const top = client.secure ? domain?.top.secureHandler : domain?.top.handler;
    if (domain === undefined || (top === undefined && domain.routes.length === 1))
      return { kind: "unlisted", why: UNLISTED, host };
    const passesTls = passedThrough(top) !== undefined;
    if (passesTls && client.secure) return { kind: "misdirected", host };
    // Home decides what becomes of plain HTTP.
    if (passesTls && isAgent(top) && !client.misdirected) return this.route(request.target, false, host, domain);
    if (settings.agents.size > 0 && request.target === TUNNEL_PATH && !passesTls)
      return ownRoute(host, domain, splitTarget(TUNNEL_PATH), undefined, undefined);
    const insecure = settings.tls.redirect && !client.secure && !(domain.reserved && STAYS_PLAIN.has(request.target));
    if (insecure || client.misdirected || passesTls)
      return { kind: "redirect", location: this.secureUrl(request, client, host), host };
    const decision = this.route(request.target, client.secure, host, domain);
    const needsTls = !client.secure && decision.kind === "serve" && decision.access?.auth?.clientRoots !== undefined;
    return needsTls ? { kind: "redirect", location: this.secureUrl(request, client, host), host } : decision;
  }

  secureUrl({ authority, target }: RequestHead, client: Client, host: string): string {
    const secure = client.visit?.securePort ?? this.settings.ports.secure;
    const hasPort = /:\d+$/.test(authority);
    // A client that came in on port 80 by way of a proxy will find HTTPS on 443.
    const usual = secure === 443 || (!hasPort && client.relayed) ? urlHost(host) : `${urlHost(host)}:${secure}`;
    return `https://${client.misdirected && hasPort ? authority : usual}${target === "*" ? "/" : target}`;
  }

  private route(target: string, secure: boolean, host: string, domain: Domain): Decision {
    const asked = splitTarget(target);
    const { top } = domain;
    if (domain.sessionAccess !== undefined && target.startsWith(SIGN_IN_PREFIX))
      return { ...ownRoute(host, domain, asked, undefined, domain.tree.match(asked.path).rates), kind: "sign-in" };
    if (domain.reserved && target.startsWith(RESERVED_PREFIX) && !(secure && top.secureHandler !== top.handler)) {
      // A load balancer can't sign in. An open folder's page on a guarded host needs our script and style.
      const open = target === HEALTH_PATH || (domain.mixed && OWN_ASSET.test(target));
      return ownRoute(host, domain, asked, open ? undefined : top.access, open ? undefined : top.rates);
    }
    const url = this.rewrites.empty ? asked : (this.rewrites.get(host)?.apply(asked) ?? asked);
    const route = domain.tree.match(url.path);
    const others = domain.checksSpellings ? routesUnderAnyReading(domain.tree, route, asked.path, url.path) : undefined;
    if (others === "ambiguous") return { kind: "ambiguous", host };
    const access = others === undefined ? route.access : accessAmong(others, route.access);
    if (access === "ambiguous") return { kind: "ambiguous", host };
    const rates = others === undefined ? route.rates : ratesAmong(others);
    const handler = secure ? route.secureHandler : route.handler;
    return { kind: "serve", host, domain, route, handler, url, access, rates };
  }

  private isMachine(host: string): boolean {
    return this.domains.get(host)?.name === "localhost" || isLoopback(host);
  }
}
