import { errorText } from "../errors.ts";
import type { AccessRules, Exchange } from "../http/exchange.ts";
import type { Ticker, Timed } from "../net/ticker.ts";
import type { Log } from "../platform/log.ts";
import type { Platform } from "../platform/platform.ts";
import type { Socket, SocketHandler } from "../platform/sockets.ts";
import { joinBytes, NO_BYTES } from "../text/bytes.ts";
import type { ServerSocket, SocketRequest, WebSocketHandler } from "./api.ts";
import { Backlog, SLICE_BYTES } from "./backlog.ts";
import { CloseCode, closePayload, FrameError, frameHeader, isSendableCode, Opcode } from "./frames.ts";
import { bytesOf, type Message, type MessageEvents, MessageReader } from "./messages.ts";

const CLOSING_SECONDS = 5;
/** With this much unsent we stop reading, which slows a peer that asks faster than it reads. */
const SLOW_PEER_BYTES = 1 << 20;
/** Smaller messages gain nothing from compression, and larger ones would hold up the event loop. */
const DEFLATED_SIZES = { min: 256, max: 1 << 20 };
const ASCII = /^[\0-\x7f]*$/;

export interface WebSocketContext {
  readonly platform: Pick<Platform, "compression">;
  readonly ticker: Ticker;
  readonly log: Log;
}

export interface Agreement {
  readonly protocol: string;
  /** Our window for permessage-deflate, if it was agreed. */
  readonly windowBits: number | undefined;
}

/** One open WebSocket (RFC 6455), from the server's side. */
export class WebSocketConnection implements ServerSocket, SocketHandler, MessageEvents, Timed {
  readonly protocol: string;
  deadline = Number.POSITIVE_INFINITY;
  /** Set when the socket carries requests, which then handle a stop or a reload. */
  carrier: { retire(): void; review(rules: AccessRules): void } | undefined = undefined;
  private readonly context: WebSocketContext;
  private readonly opening: Exchange;
  private readonly socket: Socket;
  private events: WebSocketHandler = {};
  private readonly reader: MessageReader;
  private readonly windowBits: number | undefined;
  /** `closing`: our close frame has left. `closed`: the handler has been told. */
  private state: "open" | "closing" | "closed" = "open";
  private input = NO_BYTES;
  /** Exists only while the socket is congested. */
  private backlog: Backlog | undefined = undefined;
  private paused = false;
  private inflating = false;
  private reading = false;
  private peerEnded = false;
  private heard = true;
  private wasUnresponsive = false;
  /** What was unsent at the last check, plus what has been written since. */
  private unsentIfStuck = 0;

  constructor(context: WebSocketContext, opening: Exchange, socket: Socket, agreement: Agreement) {
    this.context = context;
    this.opening = opening;
    this.socket = socket;
    this.protocol = agreement.protocol;
    this.windowBits = agreement.windowBits;
    const compression = agreement.windowBits === undefined ? undefined : context.platform.compression;
    this.reader = new MessageReader(this, opening.gateway.limits.messageBytes, compression);
  }

  get request(): SocketRequest {
    const { request, client, user } = this.opening;
    const headers: Record<string, string> = Object.create(null);
    request.fields.forEach((_name, _value, key) => {
      headers[key] ??= request.fields.get(key) ?? "";
    });
    return { url: request.target, headers, address: client.address, user };
  }

  get bufferedAmount(): number {
    return this.socket.buffered + (this.backlog?.size ?? 0);
  }

  begin(events: WebSocketHandler): void {
    this.events = events;
    this.deadline = this.context.ticker.deadlineIn(this.opening.gateway.limits.pingSeconds);
    this.context.ticker.watch(this);
    this.guard(() => this.events.open?.(this));
  }

  send(message: string | ArrayBuffer | ArrayBufferView): boolean {
    if (this.state !== "open") return false;
    if (typeof message === "string" && message.length < DEFLATED_SIZES.min && ASCII.test(message)) {
      return this.write(frameHeader(Opcode.text, message.length) + message, undefined);
    }
    const opcode = typeof message === "string" ? Opcode.text : Opcode.binary;
    const bytes = bytesOf(message);
    const deflated = this.deflate(bytes);
    return this.write(frameHeader(opcode, (deflated ?? bytes).length, deflated !== undefined), deflated ?? bytes);
  }

  /** One uncompressed binary message of Latin-1 text and bytes, without joining them first. */
  sendParts(before: string, bytes: Uint8Array | undefined, after = ""): boolean {
    const length = before.length + (bytes?.length ?? 0) + after.length;
    return this.state === "open" && this.write(frameHeader(Opcode.binary, length) + before, bytes, after);
  }

  close(code: number = CloseCode.normal, reason = ""): void {
    if (!isSendableCode(code))
      throw new RangeError(`${code} can't be sent as a close code; use 1000, or 3000 to 4999.`);
    if (this.state !== "open") return;
    this.sendClose(code, reason);
    this.resume();
  }

  onRetire(): void {
    if (this.carrier === undefined) this.goAway();
    else this.carrier.retire();
  }

  onReview(rules: AccessRules): void {
    this.carrier?.review(rules);
  }

  goAway(): void {
    this.close(CloseCode.goingAway, "the server is stopping");
  }

  pause(): void {
    this.paused = this.state === "open";
    this.advance();
  }

  resume(): void {
    this.paused = false;
    this.advance();
  }

  onData(bytes: Uint8Array): void {
    this.heard = true;
    if (this.state === "closed") return;
    this.input = this.input.length === 0 ? bytes : joinBytes([this.input, bytes]);
    this.advance();
  }

  onMessage(message: Message | Promise<Message>): void {
    if (message instanceof Promise) return this.awaitMessage(message);
    if (this.state === "open") this.guard(() => this.events.message?.(this, message));
  }

  onPing(payload: Uint8Array): void {
    if (this.state === "open") this.write(frameHeader(Opcode.pong, payload.length), payload);
  }

  onCloseFrame(code: number, reason: string): void {
    if (this.state === "open") this.sendClose(code, "");
    this.finish(code, reason);
  }

  onDrain(): void {
    this.wasUnresponsive = false;
    this.flush();
    if (this.state !== "open") this.awaitEnd();
    else if (!this.socket.congested) this.guard(() => this.events.drain?.(this));
    this.advance();
  }

  onEnd(): void {
    this.peerEnded = true;
    this.advance();
  }

  onClose(): void {
    this.backlog = undefined;
    this.finish(CloseCode.abnormal, "");
    this.context.ticker.forget(this);
  }

  /** Resets a peer that sent nothing, or read nothing, for two ping periods in a row. */
  onDeadline(): void {
    const buffered = this.bufferedAmount;
    const unresponsive = buffered > 0 ? buffered >= this.unsentIfStuck : !this.heard && !this.paused;
    if (this.state !== "open") return this.socket.destroy();
    if (unresponsive && this.wasUnresponsive) return this.socket.reset();
    this.wasUnresponsive = unresponsive;
    this.unsentIfStuck = buffered;
    // A ping would only queue behind the rest, and could be the write that overflows the buffer.
    if (!this.heard && !this.socket.congested) this.write(frameHeader(Opcode.ping, 0), undefined);
    this.heard = false;
    this.deadline = this.context.ticker.deadlineIn(this.opening.gateway.limits.pingSeconds);
  }

  private get readsSuspended(): boolean {
    if (this.paused || this.inflating) return true;
    return this.state === "open" && this.socket.congested && this.bufferedAmount > SLOW_PEER_BYTES;
  }

  /** Handlers call back into this, so it loops instead of recursing. */
  private advance(): void {
    if (this.reading) return;
    const { input } = this;
    let at = 0;
    this.reading = true;
    try {
      while (at < input.length && this.state !== "closed" && !this.readsSuspended) at = this.reader.read(input, at);
    } catch (error) {
      this.fail(error);
    }
    this.reading = false;
    this.input = at === input.length || this.state === "closed" ? NO_BYTES : input.subarray(at);
    if (this.readsSuspended && this.state !== "closed") return this.socket.pause();
    this.socket.resume();
    if (this.peerEnded) this.finish(CloseCode.abnormal, "");
  }

  private awaitMessage(message: Promise<Message>): void {
    this.inflating = true;
    message
      .then(
        (inflated) => this.onMessage(inflated),
        (error: unknown) => this.fail(error),
      )
      .finally(() => {
        this.inflating = false;
        this.advance();
      });
  }

  // Each message stands alone (no_context_takeover), so an idle socket holds no compressor. zlib has no 8-bit window.
  private deflate(bytes: Uint8Array): Uint8Array | undefined {
    const { windowBits = 0 } = this;
    if (windowBits < 9 || bytes.length < DEFLATED_SIZES.min || bytes.length > DEFLATED_SIZES.max) return undefined;
    const deflated = this.context.platform.compression.deflateRaw(bytes, windowBits).subarray(0, -4);
    return deflated.length < bytes.length ? deflated : undefined;
  }

  private write(before: string, bytes: Uint8Array | undefined, after = ""): boolean {
    const { socket } = this;
    if (socket.congested && this.bufferedAmount > this.opening.gateway.limits.socketBufferBytes) {
      this.context.log.message(
        "warn",
        `A WebSocket of ${this.opening.client.address} was closed for not reading (limits.socket_buffer_bytes).`,
      );
      this.state = "closing";
      socket.reset();
      return false;
    }
    this.unsentIfStuck += before.length + (bytes?.length ?? 0) + after.length;
    return this.enqueue(before, bytes, after);
  }

  private enqueue(before: string, bytes: Uint8Array | undefined, after: string): boolean {
    const { socket } = this;
    if (!socket.congested && (bytes === undefined || bytes.length <= SLICE_BYTES))
      return socket.writeFramed(before, bytes, after);
    this.backlog ??= new Backlog();
    this.backlog.add(before, bytes, after);
    this.flush();
    return !socket.congested;
  }

  private flush(): void {
    this.backlog?.flush(this.socket);
    if (this.backlog?.size !== 0) return;
    this.backlog = undefined;
    if (this.state === "closed") this.socket.end();
  }

  private sendClose(code: number, reason: string): void {
    const payload = closePayload(code, reason);
    this.enqueue(frameHeader(Opcode.close, payload.length), payload, "");
    this.state = "closing";
    this.awaitEnd();
  }

  private awaitEnd(): void {
    const { pingSeconds } = this.opening.gateway.limits;
    this.deadline = this.context.ticker.deadlineIn(this.socket.congested ? 2 * pingSeconds : CLOSING_SECONDS);
  }

  private fail(error: unknown): void {
    const { code, message } = error instanceof FrameError ? error : { code: CloseCode.internal, message: "" };
    if (!(error instanceof FrameError))
      this.context.log.message("error", `A WebSocket handler failed: ${errorText(error)}`);
    if (this.state === "open") this.sendClose(code, message);
    this.finish(code, message);
  }

  /** The server is the one to close the connection (RFC 6455 section 7.1.1). */
  private finish(code: number, reason: string): void {
    if (this.state === "closed") return;
    this.state = "closed";
    this.socket.resume();
    if (this.backlog === undefined) this.socket.end();
    this.awaitEnd();
    this.guard(() => this.events.close?.(this, code, reason));
  }

  private guard(call: () => unknown): void {
    try {
      const result = call();
      if (result instanceof Promise) result.catch((error: unknown) => this.fail(error));
    } catch (error) {
      this.fail(error);
    }
  }
}
