import { codedError } from "../errors.ts";
import type { Ticker } from "../net/ticker.ts";
import { IGNORE, type NetworkSocket, type Socket, type SocketHandler } from "../platform/sockets.ts";
import { joinBytes, latin1Bytes, NO_BYTES } from "../text/bytes.ts";
import { Link, type LinkEvents } from "./link.ts";
import { type Arrival, readVisit, visitMessage } from "./wire.ts";

export interface DataConnectionEvents {
  /** At home. Must set the socket's handler before it returns. */
  onVisit?(socket: NetworkSocket, arrival: Arrival): void;
  /** Both sides are done with a visitor, and the data connection can take the next. */
  onFree(dataConnection: DataConnection): void;
  onGone(dataConnection: DataConnection): void;
}

/**
 * A link that carries one visitor at a time. So a slow visitor slows only its own TCP connection, and the next one needs no
 * new handshake.
 */
export class DataConnection implements LinkEvents {
  readonly link: Link;
  /** Undefined once we have sent `close` or `reset`. */
  private visit: Visit | undefined = undefined;
  /** True from the start of a visit until the peer's `close` or `reset` message arrives. */
  private peerIsBusy = false;
  private readonly events: DataConnectionEvents;

  constructor(socket: Socket, side: "relay" | "home", ticker: Ticker, events: DataConnectionEvents) {
    this.link = new Link(socket, side, ticker, this);
    this.events = events;
  }

  get isBusy(): boolean {
    return this.peerIsBusy;
  }

  /** At the relay, on a free data connection. */
  begin(arrival: Arrival): NetworkSocket {
    this.link.say(visitMessage(arrival));
    return this.open(arrival);
  }

  /** Our side is done. What the peer still sends is dropped, until it is done too. */
  leave(how: "close" | "reset"): void {
    this.visit = undefined;
    this.link.say(how);
    this.link.resume();
  }

  onMessage([word, ...rest]: readonly string[]): void {
    const { visit, events } = this;
    if (word === "visit") {
      const arrival = readVisit(rest);
      if (arrival === undefined || this.peerIsBusy || events.onVisit === undefined)
        this.link.fail("a visit is out of place");
      else events.onVisit(this.open(arrival), arrival);
    } else if (word === "end") visit?.onPeerEnd();
    else if ((word === "close" || word === "reset") && this.peerIsBusy) {
      if (word === "close") visit?.onPeerEnd();
      this.visit?.finish(
        "close",
        word === "reset" ? codedError("ECONNRESET", "the other side reset the visit") : undefined,
      );
      this.peerIsBusy = false;
      if (!this.link.isOver) events.onFree(this);
    }
  }

  onBytes(bytes: Uint8Array): void {
    this.visit?.onBytes(bytes);
  }

  onDrain(): void {
    this.visit?.handler.onDrain();
  }

  onLost(fault: string | undefined): void {
    this.visit?.finish("reset", codedError("ECONNRESET", fault ?? "the tunnel closed"));
    this.events.onGone(this);
  }

  private open({ address }: Arrival): Visit {
    this.peerIsBusy = true;
    this.visit = new Visit(this, address);
    return this.visit;
  }
}

/** Adapts one visit to `NetworkSocket`. */
class Visit implements NetworkSocket {
  handler: SocketHandler = IGNORE;
  afterClose: (() => void) | undefined = undefined;
  readonly remoteAddress: string;
  readonly remotePort = 0;
  readonly localAddress = "";
  readonly isStream = true;
  readonly sendsFiles = false;
  private readonly dataConnection: DataConnection;
  private ended = false;
  private peerEnded = false;
  private closed = false;

  constructor(dataConnection: DataConnection, address: string) {
    this.dataConnection = dataConnection;
    this.remoteAddress = address;
  }

  get congested(): boolean {
    return this.closed || this.dataConnection.link.socket.congested;
  }

  get buffered(): number {
    return this.closed ? 0 : this.dataConnection.link.socket.buffered;
  }

  write(bytes: Uint8Array): boolean {
    return !this.ended && this.dataConnection.link.write("", bytes);
  }

  writeFramed(before: string, bytes?: Uint8Array, after = ""): boolean {
    return !this.ended && this.dataConnection.link.write(before, bytes, after);
  }

  writeAll(parts: readonly (string | Uint8Array)[]): boolean {
    return this.write(
      joinBytes([NO_BYTES, ...parts.map((part) => (typeof part === "string" ? latin1Bytes(part) : part))]),
    );
  }

  pause(): void {
    if (!this.closed) this.dataConnection.link.pause();
  }

  resume(): void {
    if (!this.closed) this.dataConnection.link.resume();
  }

  end(): void {
    if (this.peerEnded) return this.finish("close");
    if (!this.ended) this.dataConnection.link.say("end");
    this.ended = true;
  }

  endAndClose(): void {
    this.finish("close");
  }

  destroy(): void {
    this.abort("close");
  }

  reset(): void {
    this.abort("reset");
  }

  /** The link's pings do the work of these two. */
  keepAlive(): void {}

  checkPeer(): void {}

  sendFile(): number {
    return 0;
  }

  startTls(): void {
    throw new Error("the relay announced a plain visitor");
  }

  peerCertificates(): Uint8Array[] {
    return [];
  }

  onBytes(bytes: Uint8Array): void {
    if (!this.peerEnded) this.handler.onData(bytes);
  }

  onPeerEnd(): void {
    if (this.peerEnded) return;
    this.peerEnded = true;
    this.handler.onEnd();
    if (this.ended) this.finish("close");
  }

  finish(how: "close" | "reset", error?: Error): void {
    if (this.closed) return;
    this.closed = this.ended = true;
    this.dataConnection.leave(how);
    queueMicrotask(() => {
      try {
        this.handler.onClose(error);
      } finally {
        this.afterClose?.();
      }
    });
  }

  /** If the peer is not reading, the message would never reach it, so the data connection is reset too. */
  private abort(how: "close" | "reset"): void {
    const isStuck = !this.closed && this.congested;
    this.finish(how);
    if (isStuck) this.dataConnection.link.fail("its visitor was cut off");
  }
}
