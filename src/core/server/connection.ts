import type { Client, Gateway } from "../http/exchange.ts";
import type { NetworkSocket, SocketHandler } from "../platform/sockets.ts";
import type { Ticker, Timed } from "./ticker.ts";

/** Whatever is speaking on a connection at the moment. */
export interface Door {
  onDeadline(): void;
  /** Finish what is under way, take nothing new, and close. */
  retire(): void;
}

export type DoorKind = new (connection: Connection, gateway: Gateway) => Door & SocketHandler;

/** An accepted socket, from its first byte to its close, whichever protocols it goes through. */
export class Connection implements Timed {
  readonly socket: NetworkSocket;
  client: Client;
  deadline = Number.POSITIVE_INFINITY;
  door: Door | undefined = undefined;
  private readonly ticker: Ticker;

  constructor(socket: NetworkSocket, client: Client, ticker: Ticker) {
    this.socket = socket;
    this.client = client;
    this.ticker = ticker;
  }

  enter(door: Door & SocketHandler): void {
    this.door = door;
    this.socket.handler = door;
  }

  expireIn(seconds: number): void {
    this.deadline = this.ticker.deadlineIn(seconds);
  }

  onDeadline(): void {
    this.door?.onDeadline();
  }
}

/** For a connection whose new owner keeps its own time. */
export function quietDoor(retire: () => void): Door {
  return { onDeadline() {}, retire };
}
