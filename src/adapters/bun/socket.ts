import { Buffer } from "node:buffer";
import type { FilePosition, Socket, Transfer } from "../../core/platform/sockets.ts";
import { IGNORE, type NetworkSocket, type SocketHandler, type TlsOffer } from "../../core/platform/sockets.ts";
import { chainFrom, type PeerCertificate } from "../node/client-certificates.ts";
import { gather } from "../node/gather.ts";
import { KEEP_ALIVE_MS, type OnFault } from "../node/shared-network.ts";
import { loadLibc } from "./libc.ts";
import { MAX_POSTED_BYTES, type Outbox, type Sender } from "./outbox.ts";
import type { Transfers } from "./transfers.ts";

export type RawSocket = Bun.Socket<BunSocket | undefined> & { readonly fd: number };

export interface SocketContext {
  /** Shared by all sockets, and used only within one call. */
  readonly scratch: Buffer;
  readonly outbox: Outbox;
  /** The first use starts the transfer thread. */
  readonly transfers: Transfers | undefined;
  readonly onFault: OnFault;
  secure(raw: RawSocket, owner: BunSocket, offer: TlsOffer, received: Uint8Array): RawSocket;
}

/** Larger reads are mostly bodies, which cost little JavaScript for their size. */
const SMALL_READ_BYTES = 12 * 1024;
/** Of the whole process, for pace.ts, which resets it. */
export const smallReads = { count: 0 };

/** Adds a write queue to Bun's socket, which drops whatever the kernel does not take. */
export class BunSocket implements NetworkSocket, Sender {
  handler: SocketHandler = IGNORE;
  afterClose: (() => void) | undefined = undefined;
  congested = false;
  buffered = 0;
  private readonly context: SocketContext;
  private raw: RawSocket;
  private queue: Uint8Array[] | undefined = undefined;
  /**
   * open → ending (`end`: shuts down once the queue is empty) → closed, which can follow any state.
   * open → corked (`endAndClose`: the posted bytes will share a packet with the FIN) → ending or closed.
   */
  private state: "open" | "corked" | "ending" | "closed" = "open";
  private encrypted: boolean;
  /** Some of what was written is still in the outbox. */
  private posted = false;
  private paused = false;
  private peerEnded = false;
  /** The transfers that write to this socket, and that read from it. */
  private outgoing: Transfer | undefined = undefined;
  private incoming: Transfer | undefined = undefined;
  /** Bun read from the socket during a transfer, as it does after a reset, so further input is dropped. */
  private outOfOrder = false;

  constructor(raw: RawSocket, context: SocketContext, encrypted: boolean) {
    this.raw = raw;
    this.context = context;
    this.encrypted = encrypted;
    raw.data = this;
  }

  get remotePort(): number {
    return this.raw.remotePort ?? 0;
  }

  get remoteAddress(): string {
    return this.raw.remoteAddress ?? "";
  }

  get localAddress(): string {
    return this.raw.localAddress ?? "";
  }

  write(bytes: Uint8Array): boolean {
    return this.writeFramed("", bytes);
  }

  writeFramed(before: string, bytes?: Uint8Array, after = ""): boolean {
    if (!this.writable) return false;
    const length = before.length + (bytes?.length ?? 0) + after.length;
    if (length > MAX_POSTED_BYTES) this.writeLarge(before, bytes, after, length);
    else if (length > 0) {
      this.context.outbox.post(this, before, bytes, after);
      this.posted = true;
    }
    return !this.congested;
  }

  writeAll(parts: readonly (string | Uint8Array)[], length: number): boolean {
    const { scratch } = this.context;
    if (!this.writable) return false;
    this.flush();
    const whole = length > scratch.length ? Buffer.allocUnsafe(length) : scratch;
    gather(parts, whole);
    this.send(whole, 0, length, "borrowed");
    return !this.congested;
  }

  sendPosted(store: Uint8Array, start: number, end: number): void {
    this.posted = false;
    const libc = this.state === "corked" && !this.congested ? loadLibc() : undefined;
    const from = start + (libc?.sendCorked(this.raw.fd, store.subarray(start, end)) ?? 0);
    if (from < end) this.send(store, from, end, "borrowed");
  }

  get sendsFiles(): boolean {
    return !this.encrypted && loadLibc() !== undefined;
  }

  sendFile({ descriptor, position }: FilePosition, length: number): number {
    this.flush();
    const sent = this.takesDirectWrites ? (loadLibc()?.sendFile(this.raw.fd, descriptor, position, length) ?? 0) : 0;
    if (sent < length) this.closeIfBroken();
    return Math.max(0, sent);
  }

  transfer(source: FilePosition | Socket, length: number, onOver: (count: number) => void): Transfer | undefined {
    const sourceSocket = source instanceof BunSocket && !source.encrypted && !source.closed ? source : undefined;
    const file = "descriptor" in source ? source : undefined;
    const from = sourceSocket?.raw.fd ?? file?.descriptor;
    if (from === undefined || this.encrypted) return undefined;
    this.flush();
    if (!this.takesDirectWrites) return undefined;
    this.outgoing = this.context.transfers?.start({
      to: this.raw.fd,
      from,
      position: file?.position,
      length,
      onOver: (sent, unsent) => {
        const rest = sourceSocket?.outOfOrder ? undefined : unsent;
        if (sourceSocket !== undefined) sourceSocket.incoming = undefined;
        if (sent < length) this.readRestIfBroken();
        this.afterTransfer(rest, () => onOver(sent + (rest?.length ?? 0)));
      },
    });
    if (this.outgoing === undefined) return undefined;
    this.congested = true;
    this.queue = [];
    sourceSocket?.pause();
    if (sourceSocket !== undefined) sourceSocket.incoming = this.outgoing;
    return this.outgoing;
  }

  pause(): void {
    if (!this.paused && !this.closed) this.raw.pause();
    this.paused = true;
  }

  resume(): void {
    if (!this.paused || this.incoming !== undefined) return;
    this.paused = false;
    if (!this.closed) this.raw.resume();
  }

  end(): void {
    if (!this.writable) return;
    this.flush();
    if (!this.closed) this.state = "ending";
    if (!this.congested) this.raw.shutdown();
  }

  endAndClose(): void {
    if (!this.posted || !this.takesDirectWrites) return this.end();
    this.state = "corked";
    this.context.outbox.afterTurn(() => (this.congested ? this.end() : this.destroy()));
  }

  destroy(): void {
    this.flush();
    if (this.closed) return;
    this.onClose(undefined);
    this.raw.close();
  }

  reset(): void {
    this.flush();
    if (this.closed) return;
    this.onClose(undefined);
    this.raw.terminate();
  }

  /** Bun reports a reset even while paused. */
  checkPeer(): void {}

  keepAlive(): void {
    if (!this.closed) this.raw.setKeepAlive(true, KEEP_ALIVE_MS);
  }

  startTls(offer: TlsOffer, received: Uint8Array): void {
    // The TCP socket goes on reporting cipher text, which is of no use to anyone.
    this.raw.data = undefined;
    this.encrypted = true;
    try {
      this.raw = this.context.secure(this.raw, this, offer, received);
    } catch (error) {
      // The caller logs the reason, and closes the TCP socket.
      this.raw.data = this;
      throw error;
    }
  }

  /** The argument, which Bun's typings lack, is "abbreviated": the opposite of Node's. */
  peerCertificates(): Uint8Array[] {
    const raw: { getPeerCertificate(abbreviated: boolean): PeerCertificate | null } = this.raw;
    return this.closed ? [] : chainFrom(raw.getPeerCertificate(false));
  }

  onData(bytes: Uint8Array): void {
    if (bytes.length < SMALL_READ_BYTES) smallReads.count++;
    if (this.incoming !== undefined) this.outOfOrder = true;
    if (!this.closed && !this.outOfOrder) this.handler.onData(bytes);
  }

  onEnd(): void {
    if (this.closed || this.peerEnded) return;
    // A paused socket reports its end only once it is broken.
    if (this.incoming !== undefined) return this.reset();
    this.peerEnded = true;
    this.handler.onEnd();
  }

  onDrain(): void {
    const { queue } = this;
    if (queue === undefined || this.outgoing !== undefined) return;
    let done = 0;
    for (const bytes of queue) {
      const sent = Math.max(0, this.raw.write(bytes));
      this.buffered -= sent;
      if (sent < bytes.length) {
        queue.splice(0, done + 1, bytes.subarray(sent));
        return;
      }
      done++;
    }
    this.queue = undefined;
    this.congested = false;
    if (!this.writable) this.raw.shutdown();
    this.handler.onDrain();
  }

  /** Bun reports a close from inside the call that caused it, where handlers don't expect one. */
  onClose(error: Error | undefined): void {
    if (this.closed) return;
    this.state = "closed";
    this.congested = true;
    this.queue = undefined;
    this.outgoing?.stop();
    this.incoming?.stop();
    queueMicrotask(() => {
      try {
        this.handler.onClose(error);
      } catch (fault) {
        this.context.onFault(fault);
      }
      this.afterClose?.();
    });
  }

  /** A socket error, or an exception from a handler. Either closes only this connection. */
  onError(error: unknown): void {
    // Argument errors have a `code` too, but they are our bugs and must be logged.
    const misuse = error instanceof TypeError || error instanceof RangeError;
    if (misuse || !(error instanceof Error && "code" in error)) this.context.onFault(error);
    this.onClose(error instanceof Error ? error : new Error(String(error)));
    this.raw.terminate();
  }

  private get closed(): boolean {
    return this.state === "closed";
  }

  private get writable(): boolean {
    return this.state === "open" || this.state === "corked";
  }

  private get takesDirectWrites(): boolean {
    return !this.encrypted && !this.congested && this.writable;
  }

  /** The kernel reports a reset once. If our own system call got that error, Bun never will. */
  private closeIfBroken(): void {
    if (!this.closed && loadLibc()?.hasHungUp(this.raw.fd)) this.reset();
  }

  /** A peer may answer and then reset, as an app does that refuses an upload (RFC 9112 section 9.6). */
  private readRestIfBroken(): void {
    const libc = loadLibc();
    if (this.closed || !libc?.hasHungUp(this.raw.fd)) return;
    try {
      while (!this.closed && this.incoming === undefined) {
        const count = libc.calls.read(this.raw.fd, this.context.scratch, this.context.scratch.length);
        if (count <= 0) break;
        this.onData(Buffer.from(this.context.scratch.subarray(0, count)));
      }
    } catch (error) {
      this.onError(error);
    }
    this.reset();
  }

  private afterTransfer(unsent: Uint8Array | undefined, report: () => void): void {
    this.outgoing = undefined;
    if (unsent !== undefined) {
      this.queue?.unshift(unsent);
      this.buffered += unsent.length;
    }
    try {
      report();
      this.onDrain();
    } catch (error) {
      this.onError(error);
    }
  }

  private flush(): void {
    if (this.posted) this.context.outbox.flush();
  }

  private writeLarge(before: string, bytes: Uint8Array | undefined, after: string, length: number): void {
    if (bytes === undefined || (bytes.length < length && length <= this.context.scratch.length))
      return void this.writeAll([before, bytes ?? "", after], length);
    this.writeFramed(before);
    this.flush();
    this.send(bytes, 0, bytes.length, "given");
    this.writeFramed(after);
  }

  private send(bytes: Uint8Array, start: number, end: number, ownership: "given" | "borrowed"): void {
    if (this.closed) return;
    const reached = this.congested ? start : start + Math.max(0, this.raw.write(bytes, start, end - start));
    if (reached === end || this.closed) return;
    const rest = bytes.subarray(reached, end);
    this.congested = true;
    this.buffered += rest.length;
    this.queue ??= [];
    this.queue.push(ownership === "given" ? rest : new Uint8Array(rest));
  }
}
