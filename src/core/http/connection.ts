import { normalAddress } from "../net/addresses.ts";
import type { Ticker, Timed } from "../net/ticker.ts";
import type { NetworkSocket, SocketHandler } from "../platform/sockets.ts";
import type { AccessRules, Client, ClientConnection, Exchange, Gateway, UpgradeHandler } from "./exchange.ts";

/** The protocol that a connection is in at the moment. */
export interface Protocol {
  onDeadline(): void;
  /** Finish what is under way, take nothing new, and close. */
  retire(): void;
  /** Cancels the exchanges that new rules forbid. A reason that it returns forbids the whole connection. */
  review?(rules: AccessRules): string | undefined;
}

export type ProtocolKind = new (connection: Connection, gateway: Gateway) => Protocol & SocketHandler;

export function reviewAll(exchanges: Iterable<Exchange>, rules: AccessRules): void {
  for (const exchange of exchanges) {
    const why = exchange.done ? undefined : rules.forbids(exchange, false);
    if (why !== undefined) exchange.cancel(why);
  }
}

export type Transport = Pick<
  NetworkSocket,
  "remoteAddress" | "remotePort" | "localAddress" | "afterClose" | "destroy" | "reset"
>;

/** What counts as one connection of a client: a socket, a QUIC connection or a flow of datagrams. */
export class Accepted<Own extends Transport = Transport> implements Timed, ClientConnection {
  readonly socket: Own;
  client: Client;
  deadline = Number.POSITIVE_INFINITY;
  protocol: Protocol | undefined = undefined;
  closed = false;
  private readonly ticker: Ticker;
  private closingTasks: (() => void)[] | undefined = undefined;

  constructor(socket: Own, ticker: Ticker) {
    this.socket = socket;
    this.ticker = ticker;
    this.client = {
      connection: this,
      address: normalAddress(socket.remoteAddress) ?? "",
      secure: false,
      misdirected: false,
      relayed: false,
      visit: undefined,
      authority: undefined,
      asked: undefined,
      reached: () => normalAddress(socket.localAddress) ?? "",
    };
  }

  get remotePort(): number {
    return this.socket.remotePort;
  }

  whenClosed(task: () => void): void {
    this.closingTasks ??= [];
    this.closingTasks.push(task);
  }

  retire(): void {
    this.protocol?.retire();
  }

  onClosed(): void {
    this.closed = true;
    this.ticker.forget(this);
    for (const task of this.closingTasks ?? []) task();
  }

  expireIn(seconds: number): void {
    this.deadline = this.ticker.deadlineIn(seconds);
  }

  onDeadline(): void {
    this.protocol?.onDeadline();
  }
}

/** An accepted socket, from its first byte to its close, whichever protocols it goes through. */
export class Connection extends Accepted<NetworkSocket> {
  /** Its certificate may lead a browser to use it for other hosts, some of which need a connection of their own. */
  mayBeMisused = false;

  enter(protocol: Protocol & SocketHandler): void {
    this.protocol = protocol;
    this.socket.handler = protocol;
  }

  /** `openedBy` is the exchange that was upgraded, the name whose TLS is passed through, or a forwarded port. */
  enterUpgrade(handler: UpgradeHandler, openedBy: Exchange | string | number): Protocol {
    this.protocol = new UpgradedProtocol(this, handler, openedBy);
    this.deadline = Number.POSITIVE_INFINITY;
    this.socket.handler = handler;
    this.socket.resume();
    return this.protocol;
  }
}

class UpgradedProtocol implements Protocol {
  private readonly connection: Connection;
  private readonly handler: UpgradeHandler;
  private readonly openedBy: Exchange | string | number;

  constructor(connection: Connection, handler: UpgradeHandler, openedBy: Exchange | string | number) {
    this.connection = connection;
    this.handler = handler;
    this.openedBy = openedBy;
  }

  /** The handler has its own timeouts, so this comes only at a stop, for a peer that has not closed its side. */
  onDeadline(): void {
    this.connection.socket.destroy();
  }

  retire(): void {
    if (this.handler.onRetire !== undefined) return this.handler.onRetire();
    this.connection.socket.end();
    this.connection.expireIn(1);
  }

  review(rules: AccessRules): string | undefined {
    const { openedBy } = this;
    this.handler.onReview?.(rules);
    if (typeof openedBy === "number") return rules.forbidsPort("tcp", openedBy, this.connection.client);
    return typeof openedBy === "string"
      ? rules.forbidsTls(openedBy, this.connection.client)
      : rules.forbids(openedBy, true);
  }
}
