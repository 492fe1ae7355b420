import type { Exchange } from "../http/exchange.ts";
import { PLAIN_TEXT, sendStatus, sendText } from "../http/pages.ts";
import type { Services } from "../server/services.ts";
import type { Status } from "../status/status.ts";
import type { Route } from "./rewrites.ts";
import { RESERVED_PREFIX } from "./router.ts";
import type { Sockets } from "./sockets.ts";

const UNCACHED = { "Cache-Control": "no-store" };

/** Portico's own routes, on local domains. */
export class Reserved {
  private readonly services: Services;
  private readonly sockets: Sockets;
  private readonly status: Status;

  constructor(services: Services, sockets: Sockets, status: Status) {
    this.services = services;
    this.sockets = sockets;
    this.status = status;
  }

  answer(exchange: Exchange, { path, query }: Route): void {
    const { assets, certificates } = this.services;
    const { method } = exchange.request;
    const name = path.slice(RESERVED_PREFIX.length);
    exchange.background = true;
    // HAProxy's health check is an OPTIONS unless it is told otherwise.
    if (name === "health") return sendText(exchange, 200, PLAIN_TEXT, "ok\n", UNCACHED);
    if (method !== "GET" && method !== "HEAD")
      return sendStatus(exchange, 405, `${method} is not supported here.`, { Allow: "GET, HEAD" });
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
