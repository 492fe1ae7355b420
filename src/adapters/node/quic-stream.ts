import type { HeaderPairs, QuicStream, QuicStreamHandler } from "../../core/platform/quic.ts";
import { H3_ERROR } from "../../core/platform/quic.ts";

type HeaderObject = Record<string, string | string[]>;
const DRAIN = Symbol.for("Stream.drainableProtocol");

/** The part of `node:quic` that is used here, as no typings have it. */
export interface NativeStream extends AsyncIterable<Uint8Array[]> {
  readonly closed: Promise<void>;
  readonly destroyed: boolean;
  readonly writer: NativeWriter;
  onheaders: (headers: HeaderObject) => void;
  ontrailers: (headers: HeaderObject) => void;
  onreset: () => void;
  onstopsending: () => void;
  sendHeaders(headers: HeaderObject, options: { terminal: boolean }): boolean;
  sendInformationalHeaders(headers: HeaderObject): boolean;
  sendTrailers(headers: HeaderObject): boolean;
  onwanttrailers: () => void;
  resetStream(code: bigint): void;
  destroy(error: undefined, options: { code: number }): void;
}

interface NativeWriter {
  /** Null once it is closed. */
  readonly desiredSize: number | null;
  writeSync(bytes: Uint8Array): boolean;
  endSync(): number;
  [DRAIN](): Promise<boolean> | null;
}

export function pairsOf(headers: HeaderObject): HeaderPairs {
  const pairs: [string, string][] = [];
  for (const key in headers) {
    const value = headers[key] as string | string[];
    if (typeof value === "string") pairs.push([key, value]);
    else for (const each of value) pairs.push([key, each]);
  }
  return pairs;
}

/** The module refuses a repeat of many fields, so all but Set-Cookie are joined (RFC 9110 section 5.3). */
function objectOf(pairs: HeaderPairs): HeaderObject {
  const headers: HeaderObject = Object.create(null);
  for (const [key, value] of pairs) {
    const earlier = headers[key];
    headers[key] =
      earlier === undefined ? value : key === "set-cookie" ? [earlier, value].flat() : `${earlier}, ${value}`;
  }
  return headers;
}

export class NodeQuicStream implements QuicStream {
  handler: QuicStreamHandler | undefined = undefined;
  trailers: HeaderPairs | undefined = undefined;
  private readonly native: NativeStream;
  private readonly onFault: (error: unknown) => void;
  private reader: AsyncIterator<Uint8Array[]> | undefined = undefined;
  /** The writer refuses bytes while it is full. */
  private readonly queue: Uint8Array[] = [];
  private waiting = false;
  private ending = false;
  private closed = false;

  constructor(native: NativeStream, onFault: (error: unknown) => void) {
    const close = (): void => this.onClose();
    const cancel = (): void => this.reset(H3_ERROR.cancelled);
    this.native = native;
    this.onFault = onFault;
    native.closed.then(close, close);
    native.onreset = cancel;
    native.onstopsending = cancel;
    native.ontrailers = (headers) => {
      this.trailers = pairsOf(headers);
    };
  }

  async read(): Promise<readonly Uint8Array[] | undefined> {
    this.reader ??= this.native[Symbol.asyncIterator]();
    return (await this.reader.next()).value;
  }

  sendInterim(headers: HeaderPairs): void {
    this.attempt(() => this.native.sendInformationalHeaders(objectOf(headers)));
  }

  sendHead(headers: HeaderPairs, terminal: boolean): void {
    this.attempt(() => this.native.sendHeaders(objectOf(headers), { terminal }));
  }

  write(bytes: Uint8Array): boolean {
    this.queue.push(bytes);
    if (!this.waiting) this.attempt(() => this.send());
    return !this.waiting && !this.closed;
  }

  end(trailers: HeaderPairs | undefined): void {
    this.ending = true;
    this.attempt(() => {
      if (trailers !== undefined)
        this.native.onwanttrailers = () => this.attempt(() => this.native.sendTrailers(objectOf(trailers)));
      if (!this.waiting) this.send();
    });
  }

  reset(code: number): void {
    if (this.closed) return;
    try {
      this.native.resetStream(BigInt(code));
      this.native.destroy(undefined, { code });
    } catch (error) {
      this.onFault(error);
    }
    this.closed = true;
    queueMicrotask(() => this.onClose());
  }

  private send(): void {
    const { writer } = this.native;
    const { queue } = this;
    while (queue.length > 0 && writer.writeSync(queue[0] as Uint8Array)) queue.shift();
    if (queue.length === 0 && this.ending) return void writer.endSync();
    if (writer.desiredSize === null) return this.reset(H3_ERROR.cancelled);
    const drained = writer[DRAIN]();
    this.waiting = drained !== null;
    drained?.then(
      () => this.onDrain(),
      () => this.reset(H3_ERROR.cancelled),
    );
  }

  private onDrain(): void {
    this.attempt(() => {
      this.send();
      if (!this.waiting && !this.ending) this.handler?.onDrain();
    });
  }

  private onClose(): void {
    const { handler } = this;
    this.closed = true;
    this.handler = undefined;
    this.queue.length = 0;
    try {
      handler?.onClose();
    } catch (error) {
      this.onFault(error);
    }
  }

  /** A fault ends only this stream. */
  private attempt(step: () => unknown): void {
    if (this.closed || this.native.destroyed) return;
    try {
      step();
    } catch (error) {
      this.onFault(error);
      this.reset(H3_ERROR.internal);
    }
  }
}
