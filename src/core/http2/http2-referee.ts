import { FLAG, FRAME, FRAME_HEAD_BYTES, FrameWalker, frameOf, numberAt } from "./http2-frames.ts";

// RFC 9113 section 7.
export const ERROR = { protocol: 1, flowControl: 3, streamClosed: 5, enhanceYourCalm: 11 };
const PREFACE_BYTES = 24;
const FIRST_WINDOW = 65535;
const MAX_WINDOW = 2 ** 31 - 1;
/** A frame type for experiments, which a codec must ignore (RFC 9113 section 5.5). */
const IGNORED_TYPE = 0xff;
/** A client need not end a stream that we reset, so the oldest are forgotten. */
const MAX_REMEMBERED = 1024;

export interface Violation {
  readonly code: number;
  readonly reason: string;
}

/** Watches a connection's frames for the rules of RFC 9113 that the runtimes' codecs let pass. */
export class Http2Referee {
  /** The client's first connection error. */
  violation: Violation | undefined;
  /** Whether the codec has sent a GOAWAY with an error, after which it reads nothing more. */
  codecGaveUp = false;
  private readonly write: (frame: Uint8Array) => void;
  private readonly incoming = new FrameWalker((bytes, at, length) => this.received(bytes, at, length), PREFACE_BYTES);
  private readonly outgoing = new FrameWalker((bytes, at, length) => this.sent(bytes, at, length));
  /** Streams on which the client has not sent END_STREAM. */
  private readonly unfinished = new Map<number, "open" | "reset">();
  private lastStream = 0;
  private lastForgotten = 0;
  private window = FIRST_WINDOW;
  /** Not before our SETTINGS, nor inside a header block. */
  private mayInterject = false;

  constructor(write: (frame: Uint8Array) => void) {
    this.write = write;
  }

  /** Returns what the codec should get, unless there is now a `violation`. */
  fromClient(bytes: Uint8Array): Uint8Array {
    return this.incoming.walk(bytes);
  }

  fromCodec(bytes: Uint8Array): void {
    this.outgoing.walk(bytes);
  }

  goAway(code: number): void {
    this.interject(frameOf(FRAME.goaway, 0, [this.lastStream, code]));
  }

  private interject(frame: Uint8Array): void {
    if (this.mayInterject && this.outgoing.betweenFrames) this.write(frame);
  }

  private sent(bytes: Uint8Array, at: number, length: number): void {
    const type = bytes[at + 3];
    const isBlock = type === FRAME.headers || type === FRAME.continuation;
    this.mayInterject = !isBlock || ((bytes[at + 4] as number) & FLAG.endHeaders) !== 0;
    if (type === FRAME.data) this.window -= length;
    else if (type === FRAME.goaway && numberAt(bytes, at + FRAME_HEAD_BYTES + 4) !== 0) this.codecGaveUp = true;
  }

  private received(bytes: Uint8Array, at: number, length: number): void {
    const type = bytes[at + 3];
    const flags = bytes[at + 4] as number;
    const stream = numberAt(bytes, at + 5);
    const payload = at + FRAME_HEAD_BYTES;
    if (type === FRAME.headers) {
      const parent = payload + (flags & FLAG.padded ? 1 : 0);
      if (flags & FLAG.priority && parent + 4 <= payload + length) this.depend(stream, numberAt(bytes, parent));
      if (stream % 2 === 1 && stream > this.lastStream) this.open(stream, flags);
      else this.proceed(stream, flags, stream === this.lastStream ? ERROR.streamClosed : ERROR.protocol);
    } else if (type === FRAME.data) this.proceed(stream, flags, ERROR.streamClosed);
    else if (type === FRAME.priority && length === 5) this.depend(stream, numberAt(bytes, payload));
    else if (type === FRAME.window && length === 4) this.grant(stream, numberAt(bytes, payload));
    else if (type === FRAME.reset && this.hasBegun(stream) && this.unfinished.has(stream))
      this.unfinished.set(stream, "reset");
    // We send no PING, and the codecs end a connection over an answer that they did not ask for.
    else if (type === FRAME.ping && flags & FLAG.ack && stream === 0 && length === 8) bytes[at + 3] = IGNORED_TYPE;
  }

  private open(stream: number, flags: number): void {
    this.lastStream = stream;
    if (flags & FLAG.endStream || this.unfinished.set(stream, "open").size <= MAX_REMEMBERED) return;
    this.lastForgotten = this.unfinished.keys().next().value as number;
    this.unfinished.delete(this.lastForgotten);
  }

  // Section 5.1.
  private proceed(stream: number, flags: number, codeIfEnded: number): void {
    if (!this.hasBegun(stream) || stream <= this.lastForgotten) return;
    const state = this.unfinished.get(stream);
    if (state === undefined) return this.fail(codeIfEnded, "a frame came on a stream that the client had ended");
    // A client's threads can race here, so it costs only the stream, and is said once.
    if (state === "reset") this.interject(frameOf(FRAME.reset, stream, [ERROR.streamClosed]));
    if (flags & FLAG.endStream) this.unfinished.delete(stream);
    else if (state === "reset") this.unfinished.set(stream, "open");
  }

  private hasBegun(stream: number): boolean {
    const begun = stream % 2 === 1 && stream <= this.lastStream;
    if (!begun) this.fail(ERROR.protocol, "a frame came on a stream that the client had not opened");
    return begun;
  }

  // Section 6.3, and RFC 7540 section 5.3.1.
  private depend(stream: number, parent: number): void {
    if (stream === 0 || stream === parent) this.fail(ERROR.protocol, "a priority is malformed");
  }

  // Section 6.9.1.
  private grant(stream: number, increment: number): void {
    if (stream !== 0) return void this.hasBegun(stream);
    this.window += increment;
    if (this.window > MAX_WINDOW) this.fail(ERROR.flowControl, "the connection's window is too large");
  }

  private fail(code: number, reason: string): void {
    this.violation ??= { code, reason };
  }
}
