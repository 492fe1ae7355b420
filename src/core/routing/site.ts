import { Guards } from "../auth/guards.ts";
import type { SiteCertificates } from "../certificates/site-certificates.ts";
import type { ServerSettings } from "../config/settings.ts";
import type { Client, Exchange } from "../http/exchange.ts";
import { sendRedirect, sendStatus } from "../http/pages.ts";
import type { Identity } from "../platform/sockets.ts";
import type { App } from "../proxy/app.ts";
import { ProxyCall } from "../proxy/proxy-call.ts";
import { Tunnels } from "../proxy/tunnels.ts";
import type { Census, Services } from "../server/services.ts";
import { BlockList } from "./block-list.ts";
import { Domains } from "./domains.ts";
import { HostMap, urlHost } from "./hosts.ts";
import { Local } from "./local.ts";
import { RESERVED_PREFIX } from "./reserved.ts";
import { ResponseHeaders } from "./response-headers.ts";
import { plainRoute, Rewrites } from "./rewrites.ts";

export type TlsAnswer =
  { readonly refusal: string } | { readonly passTo: App } | { readonly identity: Identity | Promise<Identity> };

const CHALLENGE_PREFIX = "/.well-known/acme-challenge/";
/** A phone needs the root before it can trust HTTPS. */
const STAYS_PLAIN = new Set([`${RESERVED_PREFIX}ca.crt`]);
const BLOCKED_HOST = "the host is in block_list.host";
const UNLISTED = "the host is in neither domain_local nor redirect_domain";
const NOT_ALLOWED = "the address is not in auth's allow_ip";

/** One server of the configuration: decides, for each request, who answers it. */
export class Site {
  readonly settings: ServerSettings;
  readonly blockList: BlockList;
  readonly domains: Domains;
  readonly census: Census;
  readonly certificates: SiteCertificates;
  private readonly rewrites: HostMap<Rewrites>;
  private readonly headers: ResponseHeaders;
  private readonly guards: Guards;
  private readonly local: Local;
  private readonly tunnels: Tunnels | undefined;

  constructor(
    services: Services,
    settings: ServerSettings,
    configFile: string | undefined,
    certificates: SiteCertificates,
  ) {
    this.certificates = certificates;
    this.settings = settings;
    this.census = services.censusOf(settings.name);
    this.blockList = new BlockList(settings.block);
    this.domains = new Domains(services, settings);
    this.rewrites = new HostMap([...settings.rewrites].map(([name, rules]) => [name, new Rewrites(rules)]));
    this.headers = new ResponseHeaders(settings.headers);
    this.guards = new Guards(services, settings);
    this.local = new Local(services, settings, configFile);
    this.tunnels = settings.tunnels && new Tunnels(services, settings.limits, settings.tunnels);
  }

  answerTls(host: string, client: Client): TlsAnswer {
    const refuse = (why: string): TlsAnswer => ({ refusal: `TLS for ${JSON.stringify(host)}: ${why}` });
    if (this.blockList.blocksHost(host)) return refuse(BLOCKED_HOST);
    const destination = this.domains.get(host)?.secure;
    if (destination === undefined) return refuse(UNLISTED);
    if (destination !== "local" && destination.passesTls) {
      return this.guards.get(host)?.allows(client) === false ? refuse(NOT_ALLOWED) : { passTo: destination };
    }
    return { identity: this.certificates.identityFor(host, !this.domains.names(host)) };
  }

  route(exchange: Exchange): void {
    const { request, client } = exchange;
    const host = request.host || this.domains.addressFor(client.reached());
    if (this.blockList.blocksHost(host)) return exchange.abort(BLOCKED_HOST);
    if (this.blockList.blocksReferrer(request.fields.get("referer"))) {
      return exchange.abort("the referrer is in block_list.referrer");
    }
    if (request.method === "CONNECT") return this.tunnel(exchange);
    const isChallenge = request.target.startsWith(CHALLENGE_PREFIX);
    if (isChallenge && this.certificates.answerChallenge(exchange, host, () => this.routeByDomain(exchange, host)))
      return;
    this.routeByDomain(exchange, host);
  }

  private routeByDomain(exchange: Exchange, host: string): void {
    const { request, client } = exchange;
    const domain = this.domains.get(host);
    const destination = client.secure ? domain?.secure : domain?.open;
    if (destination === undefined) return exchange.abort(UNLISTED);
    if (client.misdirected) return this.sendToTls(exchange, host);
    if (destination !== "local" && destination.passesTls) {
      if (client.secure) return sendStatus(exchange, 421, "This host needs a TLS connection of its own.");
      return this.sendToTls(exchange, host);
    }
    if (this.settings.tls.redirect && !client.secure && !(destination === "local" && STAYS_PLAIN.has(request.target)))
      return this.sendToTls(exchange, host);
    exchange.extra = this.headers.get(host);
    const guard = this.guards.get(host);
    if (guard?.allows(client) === false) return forbid(exchange);
    // A page must not borrow its visitor's address to read what only that address may see.
    if (exchange.carriedForPage && guard?.checksAddress && !this.local.origins.admit(exchange)) return;
    // A preflight never carries credentials, so it is answered before anyone is asked for them.
    if (destination === "local" && this.local.origins.apply(exchange, this.local.methods)) return;
    if (guard === undefined) this.deliver(exchange, host, destination);
    else guard.signIn(exchange, () => this.deliver(exchange, host, destination));
  }

  /** Ends the feeds, which would hold up a stop. */
  retire(): void {
    this.local.retire();
  }

  close(): void {
    this.certificates.close();
    this.local.close();
    this.guards.close();
    for (const app of this.domains.apps) app.close();
  }

  private deliver(exchange: Exchange, host: string, destination: App | "local"): void {
    const asked = plainRoute(exchange.request.target);
    if (destination === "local" && asked.path.startsWith(RESERVED_PREFIX))
      return this.local.reserved.answer(exchange, asked.path);
    const route = this.rewrites.empty ? asked : (this.rewrites.get(host)?.apply(asked) ?? asked);
    if (destination === "local") this.local.answer(exchange, route);
    else new ProxyCall(exchange, destination, route.path + route.query, host).start();
  }

  private tunnel(exchange: Exchange): void {
    const { tunnels } = this;
    const guard = this.guards.forAll;
    if (tunnels === undefined) exchange.abort("CONNECT is off; connect.allow lists the targets that it may reach");
    else if (exchange.client.misdirected) exchange.abort("plain HTTP was sent to ports.secure");
    else if (guard === undefined) tunnels.open(exchange);
    else if (guard.allows(exchange.client)) guard.signIn(exchange, () => tunnels.open(exchange));
    else forbid(exchange);
  }

  private sendToTls(exchange: Exchange, host: string): void {
    const { request, client } = exchange;
    const { secure } = this.settings.ports;
    const usual = secure === 443 ? urlHost(host) : `${urlHost(host)}:${secure}`;
    const authority = client.misdirected && /:\d+$/.test(request.authority) ? request.authority : usual;
    sendRedirect(exchange, 308, `https://${authority}${request.target === "*" ? "/" : request.target}`);
  }
}

function forbid(exchange: Exchange): void {
  exchange.note = NOT_ALLOWED;
  sendStatus(exchange, 403, "Your address may not use this site.");
}
