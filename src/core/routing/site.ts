import type { ServerSettings } from "../config/settings.ts";
import { FileServer } from "../files/file-server.ts";
import type { Exchange } from "../http/exchange.ts";
import { sendRedirect, sendStatus } from "../http/pages.ts";
import type { Identity } from "../platform/sockets.ts";
import type { App } from "../proxy/app.ts";
import { ProxyCall } from "../proxy/proxy-call.ts";
import type { Services } from "../server/services.ts";
import { BlockList } from "./block-list.ts";
import { Domains } from "./domains.ts";
import { HostMap, urlHost } from "./hosts.ts";
import { plainRoute, Rewrites, type Route } from "./rewrites.ts";

export type TlsAnswer =
  { readonly refusal: string } | { readonly passTo: App } | { readonly identity: Identity | Promise<Identity> };

const BLOCKED_HOST = "the host is in block_list.host";
const UNLISTED = "the host is in neither domain_local nor redirect_domain";

/** One server of the configuration: decides, for each request, who answers it. */
export class Site {
  readonly settings: ServerSettings;
  readonly blockList: BlockList;
  readonly domains: Domains;
  readonly census = { open: 0 };
  private readonly services: Services;
  private readonly rewrites: HostMap<Rewrites>;
  private readonly files: FileServer;

  constructor(services: Services, settings: ServerSettings, configFile: string | undefined) {
    this.services = services;
    this.settings = settings;
    this.blockList = new BlockList(settings.block);
    this.domains = new Domains(services, settings);
    this.rewrites = new HostMap([...settings.rewrites].map(([name, rules]) => [name, new Rewrites(rules)]));
    this.files = new FileServer(services, settings, configFile);
  }

  answerTls(host: string): TlsAnswer {
    const asked = `TLS for ${JSON.stringify(host)}`;
    if (this.blockList.blocksHost(host)) return { refusal: `${asked}: ${BLOCKED_HOST}` };
    const destination = this.domains.get(host)?.secure;
    if (destination === undefined) return { refusal: `${asked}: ${UNLISTED}` };
    if (destination !== "local" && destination.passesTls) return { passTo: destination };
    return { identity: this.services.certificates.identityFor(host, { transient: !this.domains.names(host) }) };
  }

  route(exchange: Exchange): void {
    const { request, client } = exchange;
    const host = request.host || this.domains.addressFor(client.reached());
    if (this.blockList.blocksHost(host)) return exchange.abort(BLOCKED_HOST);
    if (this.blockList.blocksReferrer(request.fields.get("referer"))) {
      return exchange.abort("the referrer is in block_list.referrer");
    }
    if (request.method === "CONNECT") return exchange.abort("CONNECT is not enabled");
    const domain = this.domains.get(host);
    const destination = client.secure ? domain?.secure : domain?.open;
    if (destination === undefined) return exchange.abort(UNLISTED);
    if (client.misdirected) return this.sendToTls(exchange, host);
    if (destination !== "local" && destination.passesTls) {
      if (client.secure) return sendStatus(exchange, 421, "This host needs a TLS connection of its own.");
      return this.sendToTls(exchange, host);
    }
    const asked = plainRoute(request.target);
    const route = this.rewrites.empty ? asked : (this.rewrites.get(host)?.apply(asked) ?? asked);
    if (destination === "local") this.answerLocally(exchange, route);
    else new ProxyCall(exchange, destination, route.path + route.query, host).start();
  }

  close(): void {
    this.files.close();
    for (const app of this.domains.apps) app.close();
  }

  private answerLocally(exchange: Exchange, route: Route): void {
    const { method, fields } = exchange.request;
    const expectation = fields.get("expect");
    if (expectation !== undefined && expectation.toLowerCase() !== "100-continue") {
      sendStatus(exchange, 417, "The only expectation supported is 100-continue.");
    } else if (method === "GET" || method === "HEAD") this.files.serve(exchange, route);
    else if (method === "POST" || method === "PUT" || method === "DELETE") {
      sendStatus(exchange, 403, `This server runs no command for ${method}.`);
    } else sendStatus(exchange, 405, `${method} is not supported here.`, { Allow: "GET, HEAD" });
  }

  private sendToTls(exchange: Exchange, host: string): void {
    const { request, client } = exchange;
    const { secure } = this.settings.ports;
    const usual = secure === 443 ? urlHost(host) : `${urlHost(host)}:${secure}`;
    const authority = client.misdirected && /:\d+$/.test(request.authority) ? request.authority : usual;
    sendRedirect(exchange, 308, `https://${authority}${request.target === "*" ? "/" : request.target}`);
  }
}
