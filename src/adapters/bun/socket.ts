import type { Buffer } from "node:buffer";
import { IGNORE, type NetworkSocket, type SocketHandler, type TlsOffer } from "../../core/platform/sockets.ts";
import { latin1Bytes } from "../../core/text/bytes.ts";
import { KEEP_ALIVE_MS, type OnFault } from "../node/shared-network.ts";
import type { FileCalls } from "./file-calls.ts";

export type RawSocket = Bun.Socket<BunSocket | undefined> & { readonly fd: number };

/** `latin1Write` is on every Buffer but not in the typings; it skips the argument juggling of `write`. */
export type Scratch = Buffer & { latin1Write(text: string, offset: number): number };

/** Written after a short `sendfile`, because Bun reports `drain` only after a short write of its own. */
const NUDGE_BYTES = 4096;

export interface SocketContext {
  /** Shared by all sockets, and used only within one call. */
  readonly scratch: Scratch;
  readonly fileCalls: FileCalls | undefined;
  readonly onFault: OnFault;
  secure(raw: RawSocket, owner: BunSocket, offer: TlsOffer, received: Uint8Array): RawSocket;
}

/** Adds a write queue to Bun's socket, which drops whatever the kernel does not take. */
export class BunSocket implements NetworkSocket {
  handler: SocketHandler = IGNORE;
  afterClose: (() => void) | undefined = undefined;
  congested = false;
  private readonly context: SocketContext;
  private raw: RawSocket;
  private queue: Uint8Array[] | undefined = undefined;
  private encrypted: boolean;
  private paused = false;
  private ending = false;
  private peerEnded = false;
  private closed = false;

  constructor(raw: RawSocket, context: SocketContext, encrypted: boolean) {
    this.raw = raw;
    this.context = context;
    this.encrypted = encrypted;
    raw.data = this;
  }

  get remoteAddress(): string {
    return this.raw.remoteAddress ?? "";
  }

  get localAddress(): string {
    return this.raw.localAddress ?? "";
  }

  write(bytes: Uint8Array): boolean {
    const sent = this.offer(bytes, bytes.length);
    return sent === bytes.length || this.enqueue(bytes.subarray(sent));
  }

  writeFramed(before: string, bytes?: Uint8Array, after = ""): boolean {
    if (before === "" && after === "") return bytes === undefined ? !this.congested : this.write(bytes);
    const { scratch } = this.context;
    if (before.length + (bytes?.length ?? 0) + after.length > scratch.length) {
      for (const part of [latin1Bytes(before), bytes, latin1Bytes(after)]) if (part?.length) this.write(part);
      return !this.congested;
    }
    let length = scratch.latin1Write(before, 0);
    if (bytes !== undefined) {
      scratch.set(bytes, length);
      length += bytes.length;
    }
    if (after !== "") length += scratch.latin1Write(after, length);
    return this.writeScratch(length);
  }

  sendFile(descriptor: number, position: number, length: number): number {
    const { fileCalls, scratch } = this.context;
    if (fileCalls === undefined || this.congested || this.ending) return 0;
    const sent = this.encrypted ? 0 : fileCalls.sendCached(this.raw.fd, descriptor, position, length);
    if (sent === length) return sent;
    const wanted = Math.min(length - sent, this.encrypted ? scratch.length : NUDGE_BYTES);
    const read = fileCalls.readCached(descriptor, position + sent, wanted);
    if (read > 0) this.writeScratch(read);
    return sent + read;
  }

  pause(): void {
    if (!this.paused && !this.closed) this.raw.pause();
    this.paused = true;
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    if (!this.closed) this.raw.resume();
  }

  end(): void {
    if (this.ending) return;
    this.ending = true;
    if (!this.congested) this.raw.shutdown();
  }

  destroy(): void {
    if (this.closed) return;
    this.onClose(undefined);
    this.raw.close();
  }

  reset(): void {
    if (this.closed) return;
    this.onClose(undefined);
    this.raw.terminate();
  }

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
      this.onError(error);
    }
  }

  onData(bytes: Uint8Array): void {
    if (!this.closed) this.handler.onData(bytes);
  }

  onEnd(): void {
    if (this.closed || this.peerEnded) return;
    this.peerEnded = true;
    this.handler.onEnd();
  }

  onDrain(): void {
    const { queue } = this;
    if (queue === undefined) return;
    let done = 0;
    for (const bytes of queue) {
      const sent = Math.max(0, this.raw.write(bytes));
      if (sent < bytes.length) {
        queue.splice(0, done + 1, bytes.subarray(sent));
        return;
      }
      done++;
    }
    this.queue = undefined;
    this.congested = false;
    if (this.ending) this.raw.shutdown();
    this.handler.onDrain();
  }

  /** Bun reports a close from inside the call that caused it, where handlers don't expect one. */
  onClose(error: Error | undefined): void {
    if (this.closed) return;
    this.closed = this.ending = this.congested = true;
    this.queue = undefined;
    queueMicrotask(() => {
      try {
        this.handler.onClose(error);
      } catch (fault) {
        this.context.onFault(fault);
      }
      this.afterClose?.();
    });
  }

  /** A socket error, or an exception from a handler, which costs its connection and no more. */
  onError(error: unknown): void {
    if (!(error instanceof Error && "code" in error)) this.context.onFault(error);
    this.onClose(error instanceof Error ? error : new Error(String(error)));
    this.raw.terminate();
  }

  private offer(bytes: Uint8Array, length: number): number {
    return this.congested || this.ending ? 0 : Math.max(0, this.raw.write(bytes, 0, length));
  }

  private writeScratch(length: number): boolean {
    const { scratch } = this.context;
    const sent = this.offer(scratch, length);
    return sent === length || this.enqueue(new Uint8Array(scratch.subarray(sent, length)));
  }

  private enqueue(bytes: Uint8Array): false {
    if (this.ending) return false;
    this.congested = true;
    this.queue ??= [];
    this.queue.push(bytes);
    return false;
  }
}
