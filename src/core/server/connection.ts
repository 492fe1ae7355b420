import type { Client, ClientConnection, Exchange, Gateway } from "../http/exchange.ts";
import type { NetworkSocket, SocketHandler } from "../platform/sockets.ts";
import { normalAddress } from "../routing/addresses.ts";
import type { Ticker, Timed } from "./ticker.ts";

/** The rules after a reload. Each method gives the reason why something under way may not go on. */
export interface Judge {
  forbids(exchange: Exchange, upgraded: boolean): string | undefined;
  forbidsTls(host: string, client: Client): string | undefined;
}

/** Whatever is speaking on a connection at the moment. */
export interface Door {
  onDeadline(): void;
  /** Finish what is under way, take nothing new, and close. */
  retire(): void;
  /** Cancels the exchanges that new rules forbid. A reason that it returns forbids the whole connection. */
  review?(judge: Judge): string | undefined;
}

export type DoorKind = new (connection: Connection, gateway: Gateway) => Door & SocketHandler;

/** The owner of a connection after a `101`, a `CONNECT` or a TLS pass-through. */
export interface TunnelHandler extends SocketHandler {
  /** Without this, a stop half-closes the connection. */
  onRetire?(): void;
  onReview?(judge: Judge): void;
}

export function reviewAll(exchanges: Iterable<Exchange>, judge: Judge): void {
  for (const exchange of exchanges) {
    const why = exchange.done ? undefined : judge.forbids(exchange, false);
    if (why !== undefined) exchange.cancel(`after a reload, ${why}`);
  }
}

/** An accepted socket, from its first byte to its close, whichever protocols it goes through. */
export class Connection implements Timed, ClientConnection {
  readonly socket: NetworkSocket;
  client: Client;
  deadline = Number.POSITIVE_INFINITY;
  door: Door | undefined = undefined;
  closed = false;
  private readonly ticker: Ticker;
  private closingTasks: (() => void)[] | undefined = undefined;

  constructor(socket: NetworkSocket, ticker: Ticker) {
    this.socket = socket;
    this.ticker = ticker;
    this.client = {
      connection: this,
      address: normalAddress(socket.remoteAddress) ?? "",
      secure: false,
      misdirected: false,
      relayed: false,
      authority: undefined,
      reached: () => normalAddress(socket.localAddress) ?? "",
    };
  }

  whenClosed(task: () => void): void {
    this.closingTasks ??= [];
    this.closingTasks.push(task);
  }

  onClosed(): void {
    this.closed = true;
    this.ticker.forget(this);
    for (const task of this.closingTasks ?? []) task();
  }

  enter(door: Door & SocketHandler): void {
    this.door = door;
    this.socket.handler = door;
  }

  /** `grounds` is the exchange that opened the tunnel, or the name whose TLS is passed through. */
  enterTunnel(handler: TunnelHandler, grounds: Exchange | string): Door {
    this.door = new TunnelDoor(this, handler, grounds);
    this.deadline = Number.POSITIVE_INFINITY;
    this.socket.handler = handler;
    this.socket.resume();
    return this.door;
  }

  expireIn(seconds: number): void {
    this.deadline = this.ticker.deadlineIn(seconds);
  }

  onDeadline(): void {
    this.door?.onDeadline();
  }
}

class TunnelDoor implements Door {
  private readonly connection: Connection;
  private readonly handler: TunnelHandler;
  private readonly grounds: Exchange | string;

  constructor(connection: Connection, handler: TunnelHandler, grounds: Exchange | string) {
    this.connection = connection;
    this.handler = handler;
    this.grounds = grounds;
  }

  /** The handler keeps its own time, so this comes only at a stop, for a peer that has not closed its side. */
  onDeadline(): void {
    this.connection.socket.destroy();
  }

  retire(): void {
    if (this.handler.onRetire !== undefined) return this.handler.onRetire();
    this.connection.socket.end();
    this.connection.expireIn(1);
  }

  review(judge: Judge): string | undefined {
    const { grounds } = this;
    this.handler.onReview?.(judge);
    return typeof grounds === "string"
      ? judge.forbidsTls(grounds, this.connection.client)
      : judge.forbids(grounds, true);
  }
}
