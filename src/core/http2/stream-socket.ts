import { codedError } from "../errors.ts";
import type { Exchange, UpgradeHandler } from "../http/exchange.ts";
import type { Fields } from "../http/fields.ts";
import { IGNORE, type Socket, type SocketHandler } from "../platform/sockets.ts";
import { joinBytes, latin1Bytes } from "../text/bytes.ts";
import { ERROR } from "./errors.ts";
import type { Stream, StreamHandler } from "./stream.ts";

/** Adapts a stream to `Socket`, after a WebSocket's handshake or a CONNECT. */
export class StreamSocket implements Socket, StreamHandler {
  handler: SocketHandler = IGNORE;
  readonly remoteAddress = "";
  readonly isStream = true;
  /** The request that opened it and its handler, which a reload or a stop consults. */
  readonly openedBy: Exchange;
  owner: UpgradeHandler | undefined = undefined;
  private readonly stream: Stream;
  private paused = false;

  constructor(stream: Stream, openedBy: Exchange) {
    this.stream = stream;
    this.openedBy = openedBy;
    stream.handler = this;
    stream.flowing = false;
  }

  get congested(): boolean {
    return this.stream.blocked || this.stream.closed;
  }

  get buffered(): number {
    return this.stream.buffered;
  }

  start(owner: UpgradeHandler): void {
    this.handler = this.owner = owner;
    if (!this.paused) this.stream.resume();
  }

  write(bytes: Uint8Array): boolean {
    return this.stream.write(bytes);
  }

  writeFramed(before: string, bytes?: Uint8Array, after = ""): boolean {
    return this.writeAll([before, bytes ?? "", after]);
  }

  writeAll(parts: readonly (string | Uint8Array)[]): boolean {
    return this.write(joinBytes(parts.map((part) => (typeof part === "string" ? latin1Bytes(part) : part))));
  }

  pause(): void {
    this.paused = true;
    this.stream.flowing = false;
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    if (this.owner !== undefined) this.stream.resume();
  }

  end(): void {
    this.stream.end();
  }

  destroy(): void {
    this.stream.reset(this.stream.localEnded ? ERROR.none : ERROR.cancel, "");
  }

  reset(): void {
    // RFC 9113 section 8.5, and RFC 8441 section 5.
    this.stream.reset(this.openedBy.request.method === "CONNECT" ? ERROR.connect : ERROR.cancel, "");
  }

  keepAlive(): void {}

  onHead(): void {}

  onBody(bytes: Uint8Array): boolean {
    this.handler.onData(bytes);
    return !this.paused;
  }

  onBodyEnd(trailers: Fields | undefined): void {
    if (trailers === undefined) this.handler.onEnd();
    else this.stream.reset(ERROR.protocol, "HEADERS came on a tunnel");
  }

  onDrain(): void {
    this.handler.onDrain();
  }

  onClose(fault: string | undefined): void {
    queueMicrotask(() => this.handler.onClose(fault ? codedError("ECONNRESET", fault) : undefined));
  }
}
