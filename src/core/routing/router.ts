import type { Client } from "../http/exchange.ts";
import type { RequestHead } from "../http/request.ts";
import { HostMap, urlHost } from "../net/hosts.ts";
import { splitTarget, type UrlPath } from "../net/url-path.ts";
import type { Platform } from "../platform/platform.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { BlockList } from "./block-list.ts";
import { type Destination, type Domain, Domains, passesTls } from "./domains.ts";
import { Rewrites } from "./rewrites.ts";

export const RESERVED_PREFIX = "/_portico/";
export const HEALTH_PATH = `${RESERVED_PREFIX}health`;
/** A phone needs the root before it can trust HTTPS, and a load balancer checks the port that it uses. */
const STAYS_PLAIN = new Set([`${RESERVED_PREFIX}ca.crt`, HEALTH_PATH]);

export const BLOCKED_ADDRESS = "the address is in block_list.ip";
const BLOCKED_HOST = "the host is in block_list.host";
const UNLISTED = "the host is in neither domain_local nor redirect_domain";

/** What the rules that need no I/O make of a request. */
export type Decision =
  | { readonly kind: "blocked" | "unlisted"; readonly why: string; readonly host: string }
  /** `misdirected`: the host's TLS is passed through, so it can't share a connection that we opened. */
  | { readonly kind: "tunnel" | "misdirected"; readonly host: string }
  | { readonly kind: "redirect"; readonly location: string; readonly host: string }
  | { readonly kind: "serve"; readonly domain: Domain; readonly destination: Destination; readonly host: string };

/** One server's block list, domains and rewrites. It only decides, so serving, reloading and explaining can't disagree. */
export class Router {
  readonly blockList: BlockList;
  readonly domains: Domains;
  private readonly settings: ServerSettings;
  private readonly rewrites: HostMap<Rewrites>;

  constructor(platform: Platform, settings: ServerSettings) {
    this.settings = settings;
    this.blockList = new BlockList(settings.block);
    this.domains = new Domains(platform, settings);
    this.rewrites = new HostMap([...settings.rewrites].map(([name, rules]) => [name, new Rewrites(rules)]));
  }

  /** Where a TLS handshake for this name leads, or why it is refused. */
  decideTls(host: string): { readonly destination: Destination } | { readonly why: string } {
    if (this.blockList.blocksHost(host)) return { why: BLOCKED_HOST };
    const destination = this.domains.get(host)?.secure;
    return destination === undefined ? { why: UNLISTED } : { destination };
  }

  /** The connection's own address has been checked already; one that a proxy reports has not. */
  decide(request: RequestHead, client: Client): Decision {
    const { blockList, settings } = this;
    const host = request.host || this.domains.addressFor(client.reached());
    if (client.relayed && blockList.blocksAddress(client.address))
      return { kind: "blocked", why: BLOCKED_ADDRESS, host };
    if (blockList.blocksHost(host)) return { kind: "blocked", why: BLOCKED_HOST, host };
    if (blockList.blocksReferrer(request.fields.get("referer")))
      return { kind: "blocked", why: "the referrer is in block_list.referrer", host };
    if (request.method === "CONNECT") {
      if (settings.tunnels === undefined)
        return { kind: "blocked", why: "CONNECT is off; connect.allow lists the targets that it may reach", host };
      return client.misdirected
        ? { kind: "blocked", why: "plain HTTP was sent to ports.secure", host }
        : { kind: "tunnel", host };
    }
    const domain = this.domains.get(host);
    const destination = client.secure ? domain?.secure : domain?.open;
    if (domain === undefined || destination === undefined) return { kind: "unlisted", why: UNLISTED, host };
    if (passesTls(destination) && client.secure) return { kind: "misdirected", host };
    const insecure =
      settings.tls.redirect && !client.secure && !(destination === "local" && STAYS_PLAIN.has(request.target));
    if (insecure || client.misdirected || passesTls(destination))
      return { kind: "redirect", location: this.secureUrl(request, client, host), host };
    return { kind: "serve", domain, destination, host };
  }

  /** The target after `redirect_internal`, which leaves our own routes alone. */
  rewrite(target: string, host: string, destination: Destination): UrlPath {
    const asked = splitTarget(target);
    if (this.rewrites.empty || isReserved(target, destination)) return asked;
    return this.rewrites.get(host)?.apply(asked) ?? asked;
  }

  private secureUrl({ authority, target }: RequestHead, client: Client, host: string): string {
    const { secure } = this.settings.ports;
    const hasPort = /:\d+$/.test(authority);
    // A client that came in on port 80 by way of a proxy will find HTTPS on 443.
    const usual = secure === 443 || (!hasPort && client.relayed) ? urlHost(host) : `${urlHost(host)}:${secure}`;
    return `https://${client.misdirected && hasPort ? authority : usual}${target === "*" ? "/" : target}`;
  }
}

export function isReserved(target: string, destination: Destination): boolean {
  return destination === "local" && target.startsWith(RESERVED_PREFIX);
}
