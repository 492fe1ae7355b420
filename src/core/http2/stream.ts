import { Fields } from "../http/fields.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { trailersOnly } from "../http/header-roles.ts";
import { ByteCollector } from "../text/bytes.ts";
import { ERROR } from "./errors.ts";
import { FLAG, FRAME, frameHeader, MAX_PAYLOAD_BYTES, resetFrame, STREAM_WINDOW, windowFrame } from "./frames.ts";
import type { HeaderField } from "./hpack/field.ts";
import type { Output } from "./output.ts";

/** A stream that is being read grows to this, which keeps a gigabit link with 50 ms of delay full. */
const MAX_STREAM_WINDOW = 8 << 20;
/** A frame that a window cut below this adds only its size to `progress`. Any other frame adds this much. */
const TINY_FRAME_BYTES = 1024;

export interface StreamHandler {
  /** A header block that comes before `beginBody`. `fields` is undefined if it was too large. */
  onHead(fields: HeaderField[] | undefined, ends: boolean): void;
  /** After a false, nothing more comes until `resume`. */
  onBody(bytes: Uint8Array): boolean;
  onBodyEnd(trailers: Fields | undefined): void;
  /** All that was written has been sent on. */
  onDrain(): void;
  /** Comes once. `fault` is undefined if both sides ended it in full. `code` is that of the peer's reset. */
  onClose(fault: string | undefined, code: number | undefined): void;
}

/** What a stream needs from its session. */
export interface StreamHost {
  readonly output: Output;
  /** The connection's window for what we send. */
  sendWindow: number;
  /** What the streams' receiving windows may still grow by, together. */
  spareWindow: number;
  /** Whether streams are waiting for the socket or the connection's window. */
  readonly hasQueue: boolean;
  sendHeaders(id: number, block: string, ends: boolean): void;
  /** Gives the stream a turn when there is room. */
  enqueue(stream: Stream): void;
  onDataSent(bytes: number, isTiny: boolean): void;
  /** The peer broke a rule of this stream alone. */
  refuse(stream: Stream, code: number, fault: string): void;
  remove(stream: Stream, resetBy: "us" | "peer" | undefined): void;
}

/** One stream (RFC 9113 section 5.1), in either role, with flow control in both directions. */
export class Stream {
  readonly id: number;
  handler: StreamHandler | undefined = undefined;
  sendWindow: number;
  hasSentData = false;
  /** A reset can come in any state, and both states are still read afterwards. */
  closed = false;
  /** True between a write that returned false and `onDrain`. */
  blocked = false;
  /** Grows as DATA moves in either direction, for stall detection. */
  progress = 0;
  /** Bytes that were written and have not been framed yet. */
  buffered = 0;
  /** Whether the handler takes body bytes now. */
  flowing = false;
  private readonly host: StreamHost;
  /** open → ending (`end` was called) → ended (END_STREAM is framed). `sendHead` and `stopSending` may skip a step. */
  private sendState: "open" | "ending" | "ended" = "open";
  /** head → body (`beginBody`) → ended (END_STREAM came) → delivered (`onBodyEnd`). */
  private receiveState: "head" | "body" | "ended" | "delivered" = "head";
  private queue: Uint8Array[] | undefined = undefined;
  private trailerBlock = "";
  /** What Content-Length still promises, or `Infinity`. */
  private owed = 0;
  private incoming: ByteCollector | undefined = undefined;
  private trailers: Fields | undefined = undefined;
  private windowSize = STREAM_WINDOW;
  private receiveWindow = STREAM_WINDOW;

  constructor(host: StreamHost, id: number, sendWindow: number) {
    this.host = host;
    this.id = id;
    this.sendWindow = sendWindow;
  }

  get localEnded(): boolean {
    return this.sendState === "ended";
  }

  get remoteEnded(): boolean {
    return this.receiveState === "ended" || this.receiveState === "delivered";
  }

  get hasOutput(): boolean {
    return this.queue !== undefined;
  }

  get window(): number {
    return Math.min(this.sendWindow, this.host.sendWindow);
  }

  sendHead(block: string, ends: boolean): void {
    if (this.closed || this.sendState !== "open") return;
    this.host.sendHeaders(this.id, block, ends);
    if (ends) this.endLocally();
  }

  /** False means: wait for `onDrain`. */
  write(bytes: Uint8Array | undefined): boolean {
    return !this.closed && this.sendState === "open" && this.push(bytes);
  }

  /** The last write. `trailerBlock` holds the encoded trailers, if there are any. */
  end(bytes?: Uint8Array, trailerBlock = ""): boolean {
    if (this.closed || this.sendState !== "open") return false;
    this.sendState = "ending";
    this.trailerBlock = trailerBlock;
    return this.push(bytes);
  }

  private push(bytes: Uint8Array | undefined): boolean {
    const { host } = this;
    const waits = this.queue !== undefined;
    if (bytes !== undefined && bytes.length > 0) {
      this.buffered += bytes.length;
      if (this.queue === undefined) this.queue = [bytes];
      else this.queue.push(bytes);
    }
    // A single frame may skip the queue of waiting streams, as it delays them little. Larger writes wait their turn.
    if (!waits) this.send(host.hasQueue && this.buffered > MAX_PAYLOAD_BYTES ? 0 : Number.POSITIVE_INFINITY);
    if (this.queue === undefined && !(host.output.congested && this.sendState === "open")) return true;
    this.blocked = true;
    host.enqueue(this);
    return false;
  }

  /** Frames up to `most` bytes, as far as the windows and the socket allow. */
  send(most: number): void {
    const { host, id } = this;
    for (let room = most; this.queue !== undefined; ) {
      const piece = this.queue[0] as Uint8Array;
      const count = Math.min(piece.length, this.window, MAX_PAYLOAD_BYTES);
      if (count <= 0 || room <= 0 || host.output.congested) return;
      if (count < piece.length) this.queue[0] = piece.subarray(count);
      else if (this.queue.length === 1) this.queue = undefined;
      else this.queue.shift();
      const ends = this.queue === undefined && this.sendState === "ending" && this.trailerBlock === "";
      const isTiny = count < piece.length && count < TINY_FRAME_BYTES;
      room -= count;
      this.buffered -= count;
      this.sendWindow -= count;
      host.sendWindow -= count;
      this.progress += isTiny ? count : TINY_FRAME_BYTES;
      host.output.add(
        frameHeader(FRAME.data, ends ? FLAG.endStream : 0, id, count),
        count < piece.length ? piece.subarray(0, count) : piece,
      );
      host.onDataSent(count, isTiny);
      this.hasSentData = true;
      if (ends) return this.endLocally();
    }
    if (this.sendState !== "ending") return;
    if (this.trailerBlock === "") host.output.add(frameHeader(FRAME.data, FLAG.endStream, id, 0));
    else host.sendHeaders(id, this.trailerBlock, true);
    this.endLocally();
  }

  /** The head has come. `length` is what it promises, or `UNKNOWN_LENGTH`. */
  beginBody(length: number, ends: boolean): void {
    this.receiveState = "body";
    this.owed = length === UNKNOWN_LENGTH ? Number.POSITIVE_INFINITY : length;
    if (ends) this.endRemotely();
  }

  resume(): void {
    this.flowing = true;
    const waiting = this.incoming?.take();
    this.incoming = undefined;
    if (waiting !== undefined && !this.closed) this.deliver(waiting);
    this.afterDelivery();
  }

  reset(code: number, fault: string): void {
    if (this.closed) return;
    this.host.output.add(resetFrame(this.id, code));
    this.close(fault, "us");
  }

  close(fault: string | undefined, resetBy: "us" | "peer" | undefined, code?: number): void {
    if (this.closed) return;
    this.closed = true;
    this.queue = this.incoming = undefined;
    this.buffered = 0;
    this.host.spareWindow += this.windowSize - STREAM_WINDOW;
    this.host.remove(this, resetBy);
    this.handler?.onClose(fault, code);
  }

  /** For a peer that has sent its whole response, and wants no more of the request (RFC 9113 section 8.1). */
  stopSending(): void {
    this.queue = undefined;
    this.buffered = 0;
    this.endLocally();
  }

  onHeaders(fields: HeaderField[] | undefined, ends: boolean): void {
    if (this.remoteEnded) return this.host.refuse(this, ERROR.streamClosed, "HEADERS came after the end of a stream");
    if (this.receiveState === "head") return this.handler?.onHead(fields, ends);
    if (!ends || fields === undefined || fields.some(({ isValid, name }) => !isValid || name.isPseudo))
      return this.host.refuse(this, ERROR.protocol, "the trailers are malformed");
    this.trailers = trailersOnly(fields.reduce((all, { key, line }) => all.addLine(key, line), new Fields()));
    this.endRemotely();
  }

  onData(content: Uint8Array, counted: number, ends: boolean): void {
    const { host, owed } = this;
    if (this.remoteEnded) return host.refuse(this, ERROR.streamClosed, "DATA came after the end of a stream");
    if (this.receiveState === "head") return host.refuse(this, ERROR.protocol, "DATA came before the head");
    if (counted > this.receiveWindow) return host.refuse(this, ERROR.flowControl, "DATA came beyond the window");
    // An app must never be sent more than we told it to expect.
    if (content.length > owed) return host.refuse(this, ERROR.protocol, "the body is longer than its Content-Length");
    this.owed = owed - content.length;
    this.receiveWindow -= counted;
    if (content.length > 0) this.progress += TINY_FRAME_BYTES;
    if (ends && this.owed > 0 && Number.isFinite(this.owed)) return this.endRemotely();
    if (content.length > 0 && this.flowing) this.deliver(content);
    else if (content.length > 0) {
      this.incoming ??= new ByteCollector();
      this.incoming.add(content);
    }
    if (ends) this.endRemotely();
    else this.afterDelivery();
  }

  private deliver(bytes: Uint8Array): void {
    if (this.handler?.onBody(bytes) === false) this.flowing = false;
  }

  private endRemotely(): void {
    const { owed } = this;
    if (this.closed) return;
    if (owed > 0 && Number.isFinite(owed)) return this.host.refuse(this, ERROR.protocol, "the body was cut short");
    this.receiveState = "ended";
    this.afterDelivery();
  }

  private endLocally(): void {
    this.sendState = "ended";
    if (this.receiveState === "delivered") this.close(undefined, undefined);
  }

  private afterDelivery(): void {
    if (this.closed || !this.flowing || this.receiveState === "delivered") return;
    if (!this.remoteEnded) return this.replenishWindow();
    this.receiveState = "delivered";
    this.handler?.onBodyEnd(this.trailers);
    if (this.localEnded) this.close(undefined, undefined);
  }

  /** The window opens only as the body is taken, so a reader that stalls slows this stream's sender and no other. */
  private replenishWindow(): void {
    const { host } = this;
    const used = this.windowSize - this.receiveWindow;
    if (used < this.windowSize / 4) return;
    // A window never shrinks, so a stream grows only while it leaves as much spare window as it holds.
    const share = Math.max(0, (host.spareWindow - (this.windowSize - STREAM_WINDOW)) >> 1);
    const growth = Math.min(this.windowSize * 3, MAX_STREAM_WINDOW - this.windowSize, share);
    host.spareWindow -= growth;
    this.windowSize += growth;
    this.receiveWindow = this.windowSize;
    host.output.add(windowFrame(this.id, used + growth));
  }
}
