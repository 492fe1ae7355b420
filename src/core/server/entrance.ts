import type { Limits } from "../config/settings.ts";
import type { Client, Exchange, Gateway } from "../http/exchange.ts";
import { sendFault } from "../http/pages.ts";
import type { AccessRecord } from "../platform/log.ts";
import type { NetworkSocket } from "../platform/sockets.ts";
import { BLOCKED_ADDRESS } from "../routing/router.ts";
import type { Site } from "../routing/site.ts";
import { Connection } from "./connection.ts";
import { Greeting } from "./greeting.ts";
import { ProxyGreeting } from "./proxy-greeting.ts";
import type { Services } from "./services.ts";
import type { Ticker } from "./ticker.ts";

/** A port's place in the configuration. It may be for both plain HTTP and TLS. */
export interface Role {
  readonly site: Site;
  readonly plain: boolean;
  readonly secure: boolean;
}

/** One listening socket: admits its connections, and passes their requests to whichever site has it now. */
export class Entrance implements Gateway {
  readonly ticker: Ticker;
  readonly services: Services;
  readonly connections = new Set<Connection>();
  role: Role;
  site: Site;
  limits: Limits;
  retired = false;
  private onEmpty: (() => void) | undefined;

  constructor(services: Services, role: Role) {
    this.services = services;
    this.ticker = services.ticker;
    this.role = role;
    this.site = role.site;
    this.limits = role.site.settings.limits;
  }

  accept(socket: NetworkSocket): void {
    const connection = new Connection(socket, this.ticker);
    const { client } = connection;
    const refusal = this.refusalOf(client);
    if (refusal !== undefined) {
      this.refused(client, 0, refusal);
      return socket.destroy();
    }
    const { proxies } = this.site;
    this.site.census.connections++;
    this.services.descriptors.connections++;
    this.connections.add(connection);
    this.ticker.watch(connection);
    socket.afterClose = () => {
      this.site.census.connections--;
      this.services.descriptors.connections--;
      this.connections.delete(connection);
      connection.onClosed();
      if (this.connections.size === 0) this.onEmpty?.();
    };
    connection.enter(
      new (proxies.speakProxyProtocol && proxies.has(client.address) ? ProxyGreeting : Greeting)(connection, this),
    );
    connection.expireIn(this.limits.headSeconds);
  }

  handle(exchange: Exchange): void {
    exchange.startedAt = this.services.platform.clock.elapsed();
    try {
      exchange.client = this.site.proxies.clientOf(exchange);
      this.site.route(exchange);
    } catch (error) {
      sendFault(exchange, error);
    }
  }

  finished(exchange: Exchange): void {
    const { client, request } = exchange;
    this.record(exchange, {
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
    this.record(undefined, {
      client: address,
      secure,
      host: "",
      method: "",
      target: "",
      status,
      bytes: 0,
      ms: 0,
      user: undefined,
      note,
    });
  }

  /** Open connections stay, except for what the new rules forbid. */
  assume(role: Role): void {
    this.site.census.connections -= this.connections.size;
    role.site.census.connections += this.connections.size;
    this.role = role;
    this.site = role.site;
    this.limits = role.site.settings.limits;
    for (const connection of this.connections) {
      const blocked = this.site.router.blockList.blocksAddress(connection.client.address);
      const why = blocked ? BLOCKED_ADDRESS : connection.door?.review?.(this.site);
      if (why !== undefined) this.expel(connection, why);
    }
  }

  /** For a server that a reload has removed. */
  expelAll(): void {
    for (const connection of this.connections) this.expel(connection, "its server is gone");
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

  private expel(connection: Connection, why: string): void {
    this.refused(connection.client, 0, `after a reload, ${why}`);
    connection.socket.reset();
  }

  private record(exchange: Exchange | undefined, record: AccessRecord): void {
    this.site.census.metrics.count(exchange, record, this.ticker.wallTime);
    this.services.log.access?.(record);
  }

  private refusalOf({ address }: Client): string | undefined {
    if (address === "") return "the client left before it was accepted";
    if (this.site.router.blockList.blocksAddress(address)) return BLOCKED_ADDRESS;
    if (this.site.census.connections >= this.limits.connections) return "too many connections (limits.connections)";
    return this.services.descriptors.admits() ? undefined : "too many connections (ulimit -n)";
  }
}
