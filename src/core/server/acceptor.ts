import { BANNED } from "../abuse/bans.ts";
import type { Accepted } from "../http/connection.ts";
import { Connection } from "../http/connection.ts";
import type { AccessRules, Client, Exchange } from "../http/exchange.ts";
import { sendFault, sendStatus } from "../http/pages.ts";
import type { Ticker } from "../net/ticker.ts";
import type { AccessRecord } from "../platform/log.ts";
import type { NetworkSocket, SocketHandler } from "../platform/sockets.ts";
import { BLOCKED_ADDRESS } from "../routing/router.ts";
import type { ForwardedPort } from "../settings/forwarded-ports.ts";
import { type Limits, NO_BOUND } from "../settings/limits.ts";
import { maskSecrets } from "../text/mask.ts";
import type { Arrival } from "../tunnel/wire.ts";
import type { OpenPort, PortRole } from "./port-role.ts";
import { ProtocolDetector } from "./protocol-detector.ts";
import { ProxyHeaderReader } from "./proxy-header-reader.ts";
import type { Services } from "./services.ts";
import type { Site } from "./site.ts";
import { TcpForward } from "./tcp-forward.ts";

const TOO_MANY_FROM_ONE = "too many connections from this address (limits.connections_per_address)";

/** One listening socket: admits its connections, and passes their requests to whichever site has it now. */
export class Acceptor implements OpenPort {
  readonly ticker: Ticker;
  private readonly services: Services;
  readonly connections = new Set<Accepted>();
  role: PortRole;
  site: Site;
  limits: Limits;
  retired = false;
  onReassigned: (() => void) | undefined;
  /** For each request that a trusted proxy has passed on, the way to stop counting it against its client. */
  private readonly relayed = new Map<Exchange, () => void>();
  private onEmpty: (() => void) | undefined;

  constructor(services: Services, role: PortRole) {
    this.services = services;
    this.ticker = services.ticker;
    this.role = role;
    this.site = role.site;
    this.limits = role.site.settings.limits;
  }

  /** `visit` is given for a visitor through the tunnel. */
  accept(socket: NetworkSocket, visit?: Arrival): void {
    const connection = new Connection(socket, this.ticker);
    if (visit !== undefined)
      connection.client = {
        ...connection.client,
        address: visit.address,
        relayed: true,
        visit,
        reached: () => visit.host,
      };
    const refusal = this.admit(connection);
    if (refusal !== undefined) {
      this.refused(connection.client, 0, refusal);
      return socket.destroy();
    }
    const { proxies } = this.site;
    connection.expireIn(this.limits.headSeconds);
    if (proxies.speakProxyProtocol && visit === undefined && proxies.has(connection.client.address))
      connection.enter(new ProxyHeaderReader(connection, this));
    else this.begin(connection, visit === undefined ? this.role.forwarded : visit.forwarded);
  }

  begin(connection: Connection, forwarded = this.role.forwarded): SocketHandler {
    const protocol =
      forwarded === undefined ? new ProtocolDetector(connection, this) : new TcpForward(connection, this, forwarded);
    connection.enter(protocol);
    if (protocol instanceof TcpForward) protocol.dial();
    return protocol;
  }

  /** Counts a connection until it closes, or gives the reason to drop it. */
  admit(connection: Accepted): string | undefined {
    const refusal = this.refusalOf(connection.client) ?? this.screen(connection);
    if (refusal !== undefined) return refusal;
    this.site.activity.connections++;
    this.services.descriptors.connections++;
    this.connections.add(connection);
    this.ticker.watch(connection);
    connection.socket.afterClose = () => {
      this.site.activity.connections--;
      this.services.descriptors.connections--;
      this.connections.delete(connection);
      connection.onClosed();
      if (this.connections.size === 0) this.onEmpty?.();
    };
    return undefined;
  }

  screen(connection: Accepted): string | undefined {
    const { address } = connection.client;
    const { site } = this;
    if (site.router.blockList.blocksAddress(address)) return BLOCKED_ADDRESS;
    if (site.bans?.has(address)) return BANNED;
    if (!this.isLimited(address)) return undefined;
    const release = site.activity.byAddress.hold(address, this.limits.connectionsPerAddress);
    if (release === undefined) return TOO_MANY_FROM_ONE;
    connection.whenClosed(release);
    return undefined;
  }

  handle(exchange: Exchange): void {
    exchange.startedAt = this.services.platform.clock.elapsed();
    try {
      const peer = exchange.client;
      exchange.client = this.site.proxies.clientOf(exchange);
      if (this.site.bans?.has(exchange.client.address)) exchange.abort(BANNED);
      else if (exchange.client === peer || this.admitRelayed(exchange)) this.site.route(exchange);
    } catch (error) {
      sendFault(exchange, error);
    }
  }

  finished(exchange: Exchange): void {
    const { client, request } = exchange;
    if (this.relayed.size > 0) this.releaseRelayed(exchange);
    this.record(exchange, {
      client: client.address,
      secure: client.secure,
      host: request.authority,
      method: request.method,
      target: maskSecrets(request.target),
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

  passedOn({ address }: Client, { name, port, protocol }: ForwardedPort, target: string): void {
    const method = protocol.toUpperCase();
    const record = {
      client: address,
      secure: false,
      host: `:${port}`,
      method,
      target,
      status: 200,
      bytes: 0,
      ms: 0,
      user: undefined,
      note: undefined,
    };
    this.site.activity.metrics.count(undefined, record, this.ticker.wallTime, name);
    this.services.log.access?.(record, undefined);
  }

  strike({ address }: Client, offence: string): void {
    this.site.bans?.strike(address, offence);
  }

  /** Open connections stay, except for what the new rules forbid. */
  reassign(role: PortRole): void {
    this.site.activity.connections -= this.connections.size;
    role.site.activity.connections += this.connections.size;
    this.role = role;
    this.site = role.site;
    this.limits = role.site.settings.limits;
    this.review("after a reload");
    this.onReassigned?.();
  }

  /** `occasion` begins the reason in the log. */
  review(occasion: string, connections: Iterable<Accepted> = this.connections): void {
    const { site } = this;
    const noted = (why: string | undefined): string | undefined => why && `${occasion}, ${why}`;
    const rules: AccessRules = {
      forbids: (exchange, upgraded) => noted(site.forbids(exchange, upgraded)),
      forbidsTls: (host, client) => noted(site.forbidsTls(host, client)),
      forbidsPort: (protocol, port, client) => noted(site.forbidsPort(protocol, port, client)),
    };
    for (const connection of connections) {
      const blocked = site.router.blockList.blocksAddress(connection.client.address);
      const why = blocked ? noted(BLOCKED_ADDRESS) : connection.protocol?.review?.(rules);
      if (why !== undefined) this.disconnect(connection, why);
    }
  }

  rescreen(connection: Accepted): void {
    const why = this.screen(connection);
    if (why === undefined) this.review("after a change of address", [connection]);
    else this.disconnect(connection, why);
  }

  /** For a server that a reload has removed. */
  disconnectAll(): void {
    for (const connection of this.connections) this.disconnect(connection, "after a reload, its server is gone");
  }

  /** Lets requests finish for up to `seconds`, then cuts what is left. */
  async retire(seconds: number): Promise<void> {
    this.retired = true;
    if (this.connections.size === 0) return;
    const empty = new Promise<void>((resolve) => {
      this.onEmpty = resolve;
    });
    for (const connection of this.connections) connection.protocol?.retire();
    const cancel = this.services.platform.clock.after(seconds * 1000, () => {
      for (const connection of this.connections) connection.socket.reset();
    });
    await empty;
    cancel();
  }

  private disconnect(connection: Accepted, why: string): void {
    this.refused(connection.client, 0, why);
    connection.socket.reset();
  }

  private record(exchange: Exchange | undefined, record: AccessRecord): void {
    this.site.activity.metrics.count(exchange, record, this.ticker.wallTime);
    this.services.log.access?.(record, exchange?.request);
  }

  private isLimited(address: string): boolean {
    return this.limits.connectionsPerAddress !== NO_BOUND && !this.site.carriesManyClients(address);
  }

  /** A proxy's connections carry many clients' requests, so there a request counts as a connection. */
  private admitRelayed(exchange: Exchange): boolean {
    const { address } = exchange.client;
    if (!this.isLimited(address)) return true;
    const release = this.site.activity.byAddress.hold(address, this.limits.connectionsPerAddress);
    if (release !== undefined) this.relayed.set(exchange, release);
    else {
      exchange.note = TOO_MANY_FROM_ONE;
      sendStatus(exchange, 429, "Your address has too many requests open.", { "Retry-After": "1" });
    }
    return release !== undefined;
  }

  private releaseRelayed(exchange: Exchange): void {
    const release = this.relayed.get(exchange);
    const { connection } = exchange.client;
    this.relayed.delete(exchange);
    if (release !== undefined && exchange.status === 101 && !connection.closed) connection.whenClosed(release);
    else release?.();
  }

  private refusalOf({ address }: Client): string | undefined {
    if (address === "") return "the client left before it was accepted";
    if (this.site.activity.connections >= this.limits.connections) return "too many connections (limits.connections)";
    return this.services.descriptors.admits() ? undefined : "too many connections (ulimit -n)";
  }
}
