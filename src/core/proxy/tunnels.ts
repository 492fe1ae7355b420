import type { Limits, TunnelTarget } from "../config/settings.ts";
import type { Exchange } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { sendFailure } from "../http/pages.ts";
import { ResponseHead } from "../http/response.ts";
import type { Socket } from "../platform/sockets.ts";
import { HostMap } from "../routing/hosts.ts";
import type { Services } from "../server/services.ts";
import { Dial } from "./dial.ts";
import { splice } from "./splice.ts";

/** CONNECT (RFC 9110 section 9.3.6), to the targets in `connect.allow` only. */
export class Tunnels {
  private readonly services: Services;
  private readonly limits: Limits;
  private readonly hostsByPort = new Map<number, HostMap<true>>();

  constructor(services: Services, limits: Limits, allowed: readonly TunnelTarget[]) {
    this.services = services;
    this.limits = limits;
    for (const { host, port } of allowed) {
      this.hostsByPort.set(port, (this.hostsByPort.get(port) ?? new HostMap<true>([])).set(host, true));
    }
  }

  allows({ host, target }: Exchange["request"]): boolean {
    return this.hostsByPort.get(portOf(target))?.get(host) === true;
  }

  open(exchange: Exchange): void {
    const { host, target } = exchange.request;
    if (!this.allows(exchange.request)) {
      return sendFailure(
        exchange,
        403,
        "Tunnels to this target are not allowed.",
        "the target is not in connect.allow",
      );
    }
    const options = { endpoint: { host, port: portOf(target) }, tls: undefined, seconds: this.limits.connectSeconds };
    const dial = new Dial(this.services.platform, options, {
      onConnect: (socket) => this.join(exchange, socket),
      onFailure: ({ note }) => sendFailure(exchange, 502, "The target could not be reached.", note),
    });
    exchange.responder = { onDrain() {}, onCancel: () => dial.cancel() };
  }

  private join(exchange: Exchange, socket: Socket): void {
    const tunnel = exchange.upgrade(new ResponseHead(200, new Fields(), 0, "Connection Established"));
    if (tunnel !== undefined) {
      return tunnel.start(splice(tunnel.socket, socket, { ticker: this.services.ticker, limits: this.limits }));
    }
    socket.destroy();
    sendFailure(exchange, 501, "CONNECT needs HTTP/1.1.", "CONNECT came through a door that has no tunnels");
  }
}

function portOf(target: string): number {
  return Number(target.slice(target.lastIndexOf(":") + 1));
}
