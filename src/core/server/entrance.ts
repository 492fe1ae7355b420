import type { Limits } from "../config/settings.ts";
import type { Client, Exchange, Gateway } from "../http/exchange.ts";
import { sendFault } from "../http/pages.ts";
import type { NetworkSocket } from "../platform/sockets.ts";
import { normalAddress } from "../routing/addresses.ts";
import type { Site } from "../routing/site.ts";
import { Connection } from "./connection.ts";
import { Greeting } from "./greeting.ts";
import type { Services } from "./services.ts";
import type { Ticker } from "./ticker.ts";

/** One listening port: admits its connections, and passes their requests to the site. */
export class Entrance implements Gateway {
  readonly ticker: Ticker;
  readonly connections = new Set<Connection>();
  site: Site;
  /** Which of plain HTTP and TLS the port is for; it may be both. */
  plain: boolean;
  secure: boolean;
  retired = false;
  readonly services: Services;
  private onEmpty: (() => void) | undefined;

  constructor(services: Services, site: Site, speaks: { plain: boolean; secure: boolean }) {
    this.services = services;
    this.ticker = services.ticker;
    this.site = site;
    this.plain = speaks.plain;
    this.secure = speaks.secure;
  }

  get limits(): Limits {
    return this.site.settings.limits;
  }

  accept(socket: NetworkSocket): void {
    const client: Client = {
      address: normalAddress(socket.remoteAddress) ?? "",
      secure: false,
      misdirected: false,
      reached: () => normalAddress(socket.localAddress) ?? "",
    };
    const refusal = this.refusalOf(client);
    if (refusal !== undefined) {
      this.refused(client, 0, refusal);
      socket.destroy();
      return;
    }
    const connection = new Connection(socket, client, this.ticker);
    const { census } = this.site;
    census.connections++;
    this.connections.add(connection);
    this.ticker.watch(connection);
    socket.afterClose = () => {
      census.connections--;
      this.connections.delete(connection);
      this.ticker.forget(connection);
      if (this.connections.size === 0) this.onEmpty?.();
    };
    connection.enter(new Greeting(connection, this));
    connection.expireIn(this.limits.headSeconds);
  }

  handle(exchange: Exchange): void {
    exchange.startedAt = this.services.platform.clock.elapsed();
    try {
      this.site.route(exchange);
    } catch (error) {
      sendFault(exchange, error);
    }
  }

  finished(exchange: Exchange): void {
    const { client, request } = exchange;
    this.services.log.access?.({
      client: client.address,
      secure: client.secure,
      host: request.authority,
      method: request.method,
      target: request.target,
      status: exchange.status,
      bytes: exchange.bytesSent,
      ms: this.services.platform.clock.elapsed() - exchange.startedAt,
      user: exchange.user,
      note: exchange.note,
    });
  }

  refused({ address, secure }: Client, status: number, note: string): void {
    const request = { host: "", method: "", target: "", bytes: 0, ms: 0, user: undefined };
    this.services.log.access?.({ ...request, client: address, secure, status, note });
  }

  /** Lets requests finish for up to `seconds`, then cuts what is left. */
  async retire(seconds: number): Promise<void> {
    this.retired = true;
    if (this.connections.size === 0) return;
    const empty = new Promise<void>((resolve) => {
      this.onEmpty = resolve;
    });
    for (const connection of this.connections) connection.door?.retire();
    const cancel = this.services.platform.clock.after(seconds * 1000, () => {
      for (const connection of this.connections) connection.socket.reset();
    });
    await empty;
    cancel();
  }

  private refusalOf({ address }: Client): string | undefined {
    if (address === "") return "the client left before it was accepted";
    if (this.site.blockList.blocksAddress(address)) return "the address is in block_list.ip";
    if (this.site.census.connections >= this.limits.connections) return "too many connections (limits.connections)";
    return undefined;
  }
}
