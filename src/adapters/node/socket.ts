import { Buffer } from "node:buffer";
import type net from "node:net";
import type { TLSSocket } from "node:tls";
import { codedError, errorCode } from "../../core/errors.ts";
import {
  CHALLENGE_PROTOCOL,
  IGNORE,
  type NetworkSocket,
  type SocketHandler,
  type TlsOffer,
} from "../../core/platform/sockets.ts";
import { challengeHandshake } from "./challenge-handshake.ts";
import { chainFrom } from "./client-certificates.ts";
import { gather } from "./gather.ts";
import { KEEP_ALIVE_MS, type OnFault } from "./shared-network.ts";

/** Above this, copying the bytes costs more than a second buffer in the write. */
const MAX_JOINED_BYTES = 32 * 1024;

export interface SocketContext {
  readonly onFault: OnFault;
  secure(tcp: net.Socket, offer: TlsOffer): net.Socket;
}

export class NodeSocket implements NetworkSocket {
  handler: SocketHandler = IGNORE;
  afterClose: (() => void) | undefined;
  congested = false;
  private readonly context: SocketContext;
  private readonly tcp: net.Socket;
  /** The TCP socket, or the TLS socket on top of it. */
  private stream: net.Socket;
  private detach: () => void;
  private paused = false;
  private failure: Error | undefined;

  constructor(stream: net.Socket, context: SocketContext) {
    this.context = context;
    this.tcp = stream;
    this.stream = stream;
    this.detach = this.attach(stream);
  }

  get remotePort(): number {
    return this.tcp.remotePort ?? 0;
  }

  get remoteAddress(): string {
    return this.tcp.remoteAddress ?? "";
  }

  get localAddress(): string {
    return this.tcp.localAddress ?? "";
  }

  get buffered(): number {
    return this.stream.writableLength;
  }

  write(bytes: Uint8Array): boolean {
    const { stream } = this;
    if (!stream.writable || !stream.write(bytes)) this.congested = true;
    return !this.congested;
  }

  writeFramed(before: string, bytes?: Uint8Array, after = ""): boolean {
    const length = bytes?.length ?? 0;
    if (bytes !== undefined && length > MAX_JOINED_BYTES) {
      this.stream.cork();
      this.writeFramed(before);
      this.write(bytes);
      this.writeFramed(after);
      this.stream.uncork();
      return !this.congested;
    }
    const total = before.length + length + after.length;
    return total === 0 ? !this.congested : this.writeAll([before, bytes ?? "", after], total);
  }

  writeAll(parts: readonly (string | Uint8Array)[], length: number): boolean {
    const whole = Buffer.allocUnsafe(length);
    gather(parts, whole);
    return this.write(whole);
  }

  get sendsFiles(): boolean {
    return false;
  }

  endAndClose(): void {
    this.end();
  }

  sendFile(): number {
    return 0;
  }

  pause(): void {
    if (!this.paused) this.stream.pause();
    this.paused = true;
  }

  resume(): void {
    if (this.paused) this.stream.resume();
    this.paused = false;
  }

  end(): void {
    if (this.stream.writable) this.stream.end();
  }

  destroy(): void {
    this.stream.destroy();
  }

  reset(): void {
    try {
      if (!this.tcp.destroyed && !this.stream.writableEnded) this.tcp.resetAndDestroy();
    } catch {
      // Only TCP can be reset.
    }
    this.stream.destroy();
  }

  checkPeer(): void {
    // Even an empty write fails once the connection has been reset.
    if (this.stream.writable && !this.congested) this.stream.write(Buffer.alloc(0));
  }

  keepAlive(): void {
    this.tcp.setKeepAlive(true, KEEP_ALIVE_MS);
  }

  startTls(offer: TlsOffer, received: Uint8Array): void {
    if (offer.protocol === CHALLENGE_PROTOCOL && "Deno" in globalThis) return this.answerChallenge(offer, received);
    this.detach();
    this.tcp.pause();
    this.tcp.unshift(Buffer.from(received));
    try {
      this.stream = this.context.secure(this.tcp, offer);
    } finally {
      // If the certificate is refused, the TCP socket still has to report its close.
      this.detach = this.attach(this.stream);
    }
  }

  peerCertificates(): Uint8Array[] {
    return chainFrom((this.stream as Partial<TLSSocket>).getPeerCertificate?.(true));
  }

  /**
   * A write that meets a reset destroys the stream, and with it an answer that has arrived and is still unread, such
   * as a 413 (RFC 9112 section 9.6). After this call such a write just never finishes, and the reading side fails.
   */
  readPastFailedWrites(): this {
    const { stream } = this;
    const holding =
      (done: (error?: Error | null) => void) =>
      (error?: Error | null): void => {
        if (error && !stream.readableEnded && /^(?:EPIPE|ECONNRESET)$/.test(errorCode(error))) this.failure = error;
        else done(error);
      };
    const { _write: write, _writev: writeAll } = stream;
    stream._write = (bytes, encoding, done) => write.call(stream, bytes, encoding, holding(done));
    if (writeAll !== undefined) stream._writev = (pieces, done) => writeAll.call(stream, pieces, holding(done));
    return this;
  }

  /** Discards the rest of the client's handshake. Closing with it unread would send a reset, and could lose our reply. */
  private answerChallenge({ identity }: TlsOffer, received: Uint8Array): void {
    const { handler } = this;
    this.write(challengeHandshake(identity, CHALLENGE_PROTOCOL, received));
    this.handler = { ...IGNORE, onEnd: () => handler.onEnd(), onClose: (error) => handler.onClose(error) };
    this.end();
  }

  private attach(stream: net.Socket): () => void {
    const listeners = {
      data: this.guarded((bytes: Buffer) => stream.destroyed || this.handler.onData(bytes)),
      end: this.guarded(() => this.ended()),
      drain: this.guarded(() => this.drained()),
      // A stream that is ending reports this in place of "drain".
      finish: this.guarded(() => this.drained()),
      close: this.guarded(() => this.closed()),
    };
    for (const [event, listener] of Object.entries(listeners)) stream.on(event, listener);
    stream.on("error", (error) => {
      this.failure = error;
      stream.destroy();
    });
    return () => {
      for (const [event, listener] of Object.entries(listeners)) stream.off(event, listener);
    };
  }

  /** Node can report a reset as an end. A connection that was reset no longer has a peer. */
  private ended(): void {
    const { stream } = this;
    if (this.failure !== undefined) stream.destroy(this.failure);
    else if (stream.localPort === undefined || stream.writableEnded || stream.remoteAddress !== undefined)
      this.handler.onEnd();
    else stream.destroy(codedError("ECONNRESET", "the connection was reset"));
  }

  private drained(): void {
    if (!this.congested) return;
    this.congested = false;
    this.handler.onDrain();
  }

  private closed(): void {
    this.tcp.destroy();
    try {
      this.handler.onClose(this.failure);
    } finally {
      this.afterClose?.();
    }
  }

  /** An exception in a handler closes its connection, and doesn't crash the process. */
  private guarded(listener: (bytes: Buffer) => unknown): (bytes: Buffer) => void {
    return (bytes) => {
      try {
        listener(bytes);
      } catch (error) {
        this.context.onFault(error);
        this.failure ??= new Error("internal error");
        this.stream.destroy();
      }
    };
  }
}
