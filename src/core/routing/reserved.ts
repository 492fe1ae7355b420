import type { Assets } from "../files/assets.ts";
import type { Exchange } from "../http/exchange.ts";
import { PLAIN_TEXT, sendFault, sendStatus, sendText } from "../http/pages.ts";
import type { UrlPath } from "../net/url-path.ts";
import { TUNNEL_PATH } from "../settings/tunnel.ts";
import { RESERVED_PREFIX } from "./router.ts";
import type { Sockets } from "./sockets.ts";

const UNCACHED = { "Cache-Control": "no-store" };

export interface ReservedContext {
  readonly assets: Assets;
  relayOf(server: string): { answer(exchange: Exchange): Promise<void> } | undefined;
  readonly certificates: { readonly rootPem: string };
}

export interface StatusPages {
  answer(exchange: Exchange, form: "page" | "events" | "metrics" | "bans"): void;
}

/** Portico's own routes, on local domains. */
export class Reserved {
  private readonly context: ReservedContext;
  private readonly sockets: Sockets;
  private readonly status: StatusPages;

  private readonly server: string;

  constructor(context: ReservedContext, server: string, sockets: Sockets, status: StatusPages) {
    this.server = server;
    this.context = context;
    this.sockets = sockets;
    this.status = status;
  }

  answer(exchange: Exchange, { path, query }: UrlPath): void {
    const { assets, certificates } = this.context;
    const { method } = exchange.request;
    const name = path.slice(RESERVED_PREFIX.length);
    exchange.background = true;
    // HAProxy's health check is an OPTIONS unless it is told otherwise.
    if (name === "health") return sendText(exchange, 200, PLAIN_TEXT, "ok\n", UNCACHED);
    if (name === "bans")
      return method === "POST"
        ? this.status.answer(exchange, "bans")
        : sendStatus(exchange, 405, "To lift a ban, send a POST with ?lift=ADDRESS.", { Allow: "POST" });
    if (method !== "GET" && method !== "HEAD")
      return sendStatus(exchange, 405, `${method} is not supported here.`, { Allow: "GET, HEAD" });
    const relay = path === TUNNEL_PATH ? this.context.relayOf(this.server) : undefined;
    if (relay !== undefined) return void relay.answer(exchange).catch((error: unknown) => sendFault(exchange, error));
    switch (name) {
      case "":
        return this.status.answer(exchange, query === "?format=events" ? "events" : "page");
      case "metrics":
        return this.status.answer(exchange, "metrics");
      case "socket":
        return this.sockets.openCarrier(exchange);
      case "ca.crt":
        return sendText(exchange, 200, "application/x-x509-ca-cert", certificates.rootPem, {
          "Cache-Control": "no-cache",
        });
      default:
        if (!assets.send(exchange, name)) sendStatus(exchange, 404, "There is nothing at this address.");
    }
  }
}
