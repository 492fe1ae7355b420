import { MAX_FIELDS } from "../http/fields.ts";
import type { Limits } from "../settings/limits.ts";
import { uint32Text } from "../text/bytes.ts";
import { Budget, OVERHEAD_COST, OVERHEAD_CREDIT, RESET_COST } from "./budget.ts";
import { ERROR, Http2Error } from "./errors.ts";
import { type FrameEvents, FrameReader } from "./frame-reader.ts";
import {
  CONNECTION_WINDOW,
  FIRST_WINDOW,
  FLAG,
  FRAME,
  frameText,
  headersFrames,
  MAX_NUMBER,
  openingFrames,
  resetFrame,
  SETTING,
  windowFrame,
} from "./frames.ts";
import { HpackDecoder, TABLE_BYTES } from "./hpack/decoder.ts";
import { NO_TABLE } from "./hpack/encoder.ts";
import type { HeaderField } from "./hpack/field.ts";
import type { Output } from "./output.ts";
import { Stream, type StreamHost } from "./stream.ts";

/** How far the streams' receive windows may grow beyond `STREAM_WINDOW`, in total. */
const SPARE_WINDOW = 16 << 20;
/** What one stream sends in its turn. */
const TURN_BYTES = 64 * 1024;
/** A peer need not end a stream that was reset, so only the latest are remembered. */
const MAX_REMEMBERED = 1024;

/** Apps treat about 1,000 resets as a flood and close the connection, so we stop using it before that. */
const MAX_RESETS_SENT = 500;
const MAX_UNSENT_BYTES = 1 << 20;
/** A client may return its window in steps as small as this, for the stream and for the connection, at no cost. */
const WINDOW_STEP_BYTES = 64;
const MAX_PSEUDO_HEADERS = 5;
/** The size of both flood budgets, and what they regain each second. */
const [BURST, PER_SECOND] = [1000, 100];
const PING = frameText(FRAME.ping, 0, 0, "portico?");

export interface SessionEvents {
  /** A client has opened a stream. `fields` is undefined if its head was too large. */
  onStream(stream: Stream, fields: HeaderField[] | undefined, ends: boolean): void;
  /** The peer's SETTINGS have come, or changed. */
  onSettings(): void;
  /** The last open stream has closed. */
  onIdle(): void;
  /** Nothing more will be read or written, and every stream has been closed. */
  onFailure(reason: string): void;
}

export interface SessionOptions {
  readonly role: "server" | "client";
  readonly limits: Pick<Limits, "streams" | "headBytes">;
  readonly time: { readonly now: number };
  /** Whether a client may open WebSockets as streams (RFC 8441). */
  readonly carriesWebSockets?: boolean;
}

/** One HTTP/2 connection (RFC 9113), in either role. It does no I/O: bytes come in by `receive`, and leave by its output. */
export class Http2Session implements FrameEvents, StreamHost {
  readonly output: Output;
  readonly streams = new Map<number, Stream>();
  sendWindow = FIRST_WINDOW;
  spareWindow = SPARE_WINDOW;
  /** The peer's limit on concurrent streams; 0 until its SETTINGS arrive. */
  peerStreams = 0;
  /** The peer takes no new streams. */
  peerIsLeaving = false;
  hasFailed = false;
  private readonly events: SessionEvents;
  private readonly isServer: boolean;
  private readonly limits: SessionOptions["limits"];
  private readonly reader: FrameReader;
  private readonly decoder = new HpackDecoder();
  /** Far more than a browser cancels, and far less than a flood needs (CVE-2023-44487, CVE-2025-8671). */
  private readonly resets: Budget;
  private readonly overhead: Budget;
  /** Streams that wait for the socket or the connection's window, in turn. */
  private readonly waiting = new Set<Stream>();
  /** Who reset each stream that the peer had not ended. */
  private readonly abandoned = new Map<number, "us" | "peer">();
  private lastForgotten = 0;
  /** The highest id that has been opened. */
  private lastId = 0;
  /** Streams above this were opened after our GOAWAY. */
  private lastAccepted = MAX_NUMBER;
  private peerWindow = FIRST_WINDOW;
  private received = 0;
  private resetsSent = 0;
  private blockPrefix = "";
  private hasPeerSettings = false;
  private settingsAcked = false;
  private pumping = false;
  /** WINDOW_UPDATEs that cost the peer nothing, in proportion to the data sent. They may come late, so never expire. */
  private freeUpdates = 0;
  /** `lastId` before the read under way. The client has seen no answer on a later stream. */
  private lastIdBeforeRead = 0;
  private readonly time: SessionOptions["time"];
  private lastReadAt: number;
  private pingedAt: number | undefined = undefined;

  constructor(output: Output, events: SessionEvents, { role, limits, time, carriesWebSockets = true }: SessionOptions) {
    this.time = time;
    this.lastReadAt = time.now;
    this.output = output;
    this.events = events;
    this.limits = limits;
    this.isServer = role === "server";
    this.reader = new FrameReader(this, this.isServer, 2 * limits.headBytes);
    // An app is ours, and may turn down as many requests as it likes.
    const resetBurst = this.isServer ? BURST : Number.POSITIVE_INFINITY;
    this.resets = new Budget(time, resetBurst, PER_SECOND, "too many streams were reset");
    this.overhead = new Budget(time, BURST, PER_SECOND, "too many frames that carry no request or body");
    output.add(openingFrames(this.isServer, limits.streams, 2 * limits.headBytes, carriesWebSockets));
  }

  get hasQueue(): boolean {
    return this.waiting.size > 0;
  }

  get withinBlock(): boolean {
    return this.reader.withinBlock;
  }

  get wasUsed(): boolean {
    return this.lastId > 0;
  }

  /** For a client: whether it may open another stream. */
  get hasRoom(): boolean {
    return (
      !this.reader.stopped &&
      !this.peerIsLeaving &&
      this.resetsSent < MAX_RESETS_SENT &&
      this.output.unsent < MAX_UNSENT_BYTES &&
      this.streams.size < this.peerStreams &&
      this.lastId < MAX_NUMBER - 2
    );
  }

  receive(bytes: Uint8Array): void {
    if (this.reader.stopped) return;
    this.output.held = true;
    this.lastReadAt = this.time.now;
    this.pingedAt = undefined;
    this.lastIdBeforeRead = this.lastId;
    try {
      this.reader.read(bytes);
    } catch (error) {
      if (!(error instanceof Http2Error)) throw error;
      this.fail(error.code, error.message);
    } finally {
      this.output.held = false;
      this.output.flush();
    }
  }

  /** Pings a peer that has been silent for `quietMs`. False once such a ping has gone unanswered for `answerMs`. */
  isAlive(quietMs: number, answerMs: number): boolean {
    const { now } = this.time;
    if (this.pingedAt === undefined && now - this.lastReadAt >= quietMs) {
      this.pingedAt = now;
      this.output.add(PING);
    }
    return this.pingedAt === undefined || now - this.pingedAt < answerMs;
  }

  /** For a client. The stream's head has to be sent before another is opened. */
  open(): Stream {
    this.lastId += this.lastId === 0 ? 1 : 2;
    return this.add(this.lastId);
  }

  /** A GOAWAY that is not `final` still accepts requests in flight; a final one refuses later streams (section 6.8). */
  goAway(final: boolean, code: number = ERROR.none): void {
    if (final) this.lastAccepted = this.isServer ? Math.min(this.lastId, this.lastAccepted) : 0;
    this.output.add(frameText(FRAME.goaway, 0, 0, uint32Text(this.lastAccepted) + uint32Text(code)));
  }

  fail(code: number, reason: string): void {
    if (this.reader.stopped) return;
    this.hasFailed = true;
    this.goAway(true, code);
    this.output.flush();
    this.close(reason);
    this.events.onFailure(reason);
  }

  /** For a connection that is over. */
  close(fault: string): void {
    this.reader.stopped = true;
    for (const stream of this.streams.values()) {
      // A response that has come whole may still be on its way to a slow client.
      if (!this.isServer && stream.remoteEnded) stream.stopSending();
      else stream.close(fault, undefined);
    }
  }

  /** Gives waiting streams their turns. Called when the socket has room again. */
  pump(): void {
    const { waiting, output } = this;
    if (this.pumping) return;
    this.pumping = true;
    try {
      for (const stream of waiting) {
        if (output.congested) break;
        if (this.sendWindow <= 0 && stream.hasOutput) continue;
        waiting.delete(stream);
        stream.send(TURN_BYTES);
        if (stream.hasOutput) this.enqueue(stream);
        else if (stream.blocked && !stream.closed) {
          stream.blocked = false;
          stream.handler?.onDrain();
        }
      }
    } finally {
      this.pumping = false;
    }
  }

  /** A stream whose own window is empty is left out; its WINDOW_UPDATE enqueues it. */
  enqueue(stream: Stream): void {
    if (stream.sendWindow > 0 || !stream.hasOutput) this.waiting.add(stream);
  }

  sendHeaders(id: number, block: string, ends: boolean): void {
    this.output.add(headersFrames(id, this.blockPrefix + block, ends));
    this.blockPrefix = "";
  }

  onDataSent(bytes: number, isTiny: boolean): void {
    if (!isTiny) this.freeUpdates += 2 * Math.ceil(bytes / WINDOW_STEP_BYTES);
    this.overhead.earn(isTiny ? OVERHEAD_CREDIT.tinyDataSent : OVERHEAD_CREDIT.dataSent);
  }

  refuse(stream: Stream, code: number, fault: string): void {
    stream.reset(code, fault);
    this.resets.spend();
  }

  remove(stream: Stream, resetBy: "us" | "peer" | undefined): void {
    this.streams.delete(stream.id);
    if (stream.blocked) this.waiting.delete(stream);
    if (resetBy === "us") this.resetsSent++;
    if (resetBy !== undefined && !stream.remoteEnded) this.remember(stream.id, resetBy);
    if (this.streams.size === 0 && !this.reader.stopped) this.events.onIdle();
  }

  onHeaderBlock(id: number, bytes: Uint8Array, start: number, end: number, ends: boolean): void {
    const fields = this.decoder.decode(bytes, start, end, this.limits.headBytes, MAX_FIELDS + MAX_PSEUDO_HEADERS);
    if (fields === undefined) this.resets.spend(RESET_COST.oversizedHead);
    if (!this.isServer || id <= this.lastId || id % 2 === 0) {
      const stream = this.find(id);
      this.overhead.spend(stream === undefined || this.isServer ? 1 : OVERHEAD_COST.responseHead);
      if (stream !== undefined) return stream.onHeaders(fields, ends);
      // Below the last id, it may be one that was skipped (section 5.1.1).
      return this.afterClose(id, ends, id === this.lastId ? ERROR.streamClosed : ERROR.protocol);
    }
    this.lastId = id;
    if (id <= this.lastAccepted && this.streams.size < this.limits.streams) {
      this.overhead.earn(OVERHEAD_CREDIT.request);
      return this.events.onStream(this.add(id), fields, ends);
    }
    this.output.add(resetFrame(id, ERROR.refusedStream));
    if (!ends) this.remember(id, "us");
    this.resets.spend(this.settingsAcked ? 1 : RESET_COST.refusedBeforeSettingsAck);
  }

  onDataFrame(id: number, content: Uint8Array, counted: number, ends: boolean): void {
    const stream = this.find(id);
    this.received += counted;
    if (this.received >= CONNECTION_WINDOW / 4) {
      this.output.add(windowFrame(0, this.received));
      this.received = 0;
    }
    if (content.length === 0 && (!ends || stream === undefined)) this.overhead.spend();
    else if (content.length > 0 && stream !== undefined) this.overhead.earn(OVERHEAD_CREDIT.dataReceived);
    if (stream === undefined) this.afterClose(id, ends, ERROR.streamClosed);
    else stream.onData(content, counted, ends);
  }

  onReset(id: number, code: number): void {
    const stream = this.find(id);
    // Some clients close each answered stream with NO_ERROR, and gRPC's cancel a call once they have the reply that they want.
    const wasUseful =
      ((stream?.localEnded ?? true) && code === ERROR.none) ||
      (id <= this.lastIdBeforeRead && (stream === undefined || stream.hasSentData || stream.localEnded));
    (wasUseful && this.isServer ? this.overhead : this.resets).spend();
    if (!this.isServer && stream?.remoteEnded) stream.stopSending();
    else stream?.close(this.isServer ? "the client cancelled" : `it reset the stream (code ${code})`, "peer", code);
  }

  onSettings(settings: readonly (readonly [id: number, value: number])[]): void {
    const before = this.peerWindow;
    this.overhead.spend(1 + settings.length * OVERHEAD_COST.setting);
    if (!this.hasPeerSettings) this.peerStreams = MAX_NUMBER;
    this.hasPeerSettings = true;
    for (const [id, value] of settings) {
      if (id === SETTING.window) this.peerWindow = value;
      else if (id === SETTING.streams) this.peerStreams = value;
      else if (id === SETTING.tableSize && value < TABLE_BYTES) this.blockPrefix = NO_TABLE;
      else if (id === SETTING.enablePush && value === 1 && !this.isServer)
        throw new Http2Error(ERROR.protocol, "a server enabled push");
    }
    this.output.add(frameText(FRAME.settings, FLAG.ack, 0, ""));
    // Section 6.9.2.
    for (const stream of before === this.peerWindow ? [] : this.streams.values()) {
      stream.sendWindow += this.peerWindow - before;
      if (stream.sendWindow > MAX_NUMBER) throw new Http2Error(ERROR.flowControl, "a stream's window is too large");
      if (stream.hasOutput) this.enqueue(stream);
    }
    this.pump();
    this.events.onSettings();
  }

  onSettingsAck(): void {
    this.settingsAcked = true;
    this.overhead.spend();
  }

  onPing(payload: string): void {
    this.overhead.spend();
    this.output.add(frameText(FRAME.ping, FLAG.ack, 0, payload));
  }

  onGoAway(lastId: number): void {
    this.overhead.spend();
    this.peerIsLeaving = true;
    if (this.streams.size === 0) return this.events.onIdle();
    for (const stream of this.isServer ? [] : this.streams.values())
      if (stream.id > lastId) stream.close("it is closing the connection", "peer", ERROR.refusedStream);
  }

  onWindowUpdate(id: number, increment: number): void {
    const stream = id === 0 ? undefined : this.find(id);
    if (this.freeUpdates > 0) this.freeUpdates--;
    else this.overhead.spend(OVERHEAD_COST.windowUpdate);
    if (id === 0) {
      if (increment === 0) throw new Http2Error(ERROR.protocol, "a window grew by 0");
      this.sendWindow += increment;
      if (this.sendWindow > MAX_NUMBER) throw new Http2Error(ERROR.flowControl, "the connection's window is too large");
    } else if (stream !== undefined) {
      if (increment === 0) return this.refuse(stream, ERROR.protocol, "a window grew by 0");
      stream.sendWindow += increment;
      if (stream.sendWindow > MAX_NUMBER)
        return this.refuse(stream, ERROR.flowControl, "a stream's window is too large");
      if (stream.hasOutput) this.enqueue(stream);
    }
    this.pump();
  }

  onOverhead(): void {
    this.overhead.spend();
  }

  private add(id: number): Stream {
    const stream = new Stream(this, id, this.peerWindow);
    this.streams.set(id, stream);
    return stream;
  }

  /** Undefined for a stream that has closed. Only clients open streams, so every id is odd. */
  private find(id: number): Stream | undefined {
    if (id > this.lastId || id % 2 === 0)
      throw new Http2Error(ERROR.protocol, "a frame came on a stream that was not opened");
    return this.streams.get(id);
  }

  private remember(id: number, resetBy: "us" | "peer"): void {
    if (this.abandoned.set(id, resetBy).size <= MAX_REMEMBERED) return;
    const oldest = this.abandoned.keys().next().value as number;
    this.lastForgotten = Math.max(this.lastForgotten, oldest);
    this.abandoned.delete(oldest);
  }

  /** DATA or HEADERS on a closed stream (section 5.1). After our own reset, they may have been on their way. */
  private afterClose(id: number, ends: boolean, code: number): void {
    const resetBy = this.abandoned.get(id);
    if (resetBy === undefined && id > this.lastForgotten)
      throw new Http2Error(code, "a frame came on a stream that had ended");
    if (resetBy === "peer") {
      // A peer's threads can race to send after its own reset, so this is a stream error, sent once.
      this.output.add(resetFrame(id, ERROR.streamClosed));
      this.abandoned.set(id, "us");
      this.resets.spend();
    }
    if (ends) this.abandoned.delete(id);
  }
}
