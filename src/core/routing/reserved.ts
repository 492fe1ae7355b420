import type { Exchange } from "../http/exchange.ts";
import { sendStatus, sendText } from "../http/pages.ts";
import type { Services } from "../server/services.ts";
import type { Sockets } from "./sockets.ts";

export const RESERVED_PREFIX = "/_portico/";

/** Portico's own routes, on local domains. */
export class Reserved {
  private readonly services: Services;
  private readonly sockets: Sockets;

  constructor(services: Services, sockets: Sockets) {
    this.services = services;
    this.sockets = sockets;
  }

  answer(exchange: Exchange, path: string): void {
    const name = path.slice(RESERVED_PREFIX.length);
    const { method } = exchange.request;
    if (method !== "GET" && method !== "HEAD")
      sendStatus(exchange, 405, `${method} is not supported here.`, { Allow: "GET, HEAD" });
    else if (name === "socket") this.sockets.openCarrier(exchange);
    else if (name === "ca.crt")
      sendText(exchange, 200, "application/x-x509-ca-cert", this.services.certificates.rootPem, {
        "Cache-Control": "no-cache",
      });
    else if (!this.services.assets.send(exchange, name)) sendStatus(exchange, 404, "There is nothing at this address.");
  }
}
