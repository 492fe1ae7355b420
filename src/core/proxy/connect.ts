import type { Exchange } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { sendFailure } from "../http/pages.ts";
import { ResponseHead } from "../http/response.ts";
import { HostMap } from "../net/hosts.ts";
import type { Socket } from "../platform/sockets.ts";
import type { Limits } from "../settings/limits.ts";
import type { ConnectTarget } from "../settings/settings.ts";
import type { AskContext } from "./ask.ts";
import { Dial } from "./dial.ts";
import { splice } from "./splice.ts";

/** CONNECT (RFC 9110 section 9.3.6), to the targets in `connect.allow` only. */
export class ConnectProxy {
  private readonly context: AskContext;
  private readonly limits: Limits;
  private readonly hostsByPort = new Map<number, HostMap<true>>();

  constructor(context: AskContext, limits: Limits, allowed: readonly ConnectTarget[]) {
    this.context = context;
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
      const note = "the target is not in connect.allow";
      return sendFailure(exchange, 403, "Tunnels to this target are not allowed.", note);
    }
    const options = { endpoint: { host, port: portOf(target) }, tls: undefined, seconds: this.limits.connectSeconds };
    const dial = new Dial(this.context.platform, options, {
      onConnect: (socket) => this.join(exchange, socket),
      onFailure: ({ note }) => sendFailure(exchange, 502, "The target could not be reached.", note),
    });
    exchange.responder = { onDrain() {}, onCancel: () => dial.cancel() };
  }

  private join(exchange: Exchange, socket: Socket): void {
    const upgraded = exchange.upgrade(new ResponseHead(200, new Fields(), 0, "Connection Established"));
    if (upgraded !== undefined) {
      return upgraded.start(splice(upgraded.socket, socket, { ticker: this.context.ticker, limits: this.limits }));
    }
    socket.destroy();
    sendFailure(exchange, 501, "CONNECT needs HTTP/1.1.", "CONNECT came through a protocol that has no tunnels");
  }
}

function portOf(target: string): number {
  return Number(target.slice(target.lastIndexOf(":") + 1));
}
