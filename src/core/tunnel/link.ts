import { errorCode } from "../errors.ts";
import type { Ticker, Timed } from "../net/ticker.ts";
import type { Socket, SocketHandler } from "../platform/sockets.ts";
import { latin1Text, NO_BYTES } from "../text/bytes.ts";
import { CloseCode, closePayload, FrameError, FrameReader, frameHeader, Opcode } from "../websocket/frames.ts";
import { sendMasked } from "./masking.ts";

const PING_SECONDS = 12;
/** So a dead link is noticed within 48 seconds. */
const SILENT_PINGS = 3;
const MAX_MESSAGE_BYTES = 1024;
const LINGER_SECONDS = 2;
export interface LinkEvents {
  onMessage(words: readonly string[]): void;
  onBytes(bytes: Uint8Array): void;
  onDrain(): void;
  /** Comes once. `fault` is undefined after a close that either side announced. */
  onLost(fault: string | undefined): void;
}

/**
 * One WebSocket between a relay and a home, from either side. Unlike other WebSockets it hands binary data on as it
 * arrives, as a stream, so no message is ever held whole.
 */
export class Link implements SocketHandler, Timed {
  readonly socket: Socket;
  deadline: number;
  isOver = false;
  /** While paused we can't see pongs, so unanswered pings are not counted. */
  paused = false;
  private readonly events: LinkEvents;
  private readonly ticker: Ticker;
  private readonly masksFrames: boolean;
  private readonly frames: FrameReader;
  /** The opcode of the message under way, and what has come of a text or a control frame. */
  private kind = 0;
  private text = "";
  private control = "";
  private silentPings = 0;

  constructor(socket: Socket, side: "relay" | "home", ticker: Ticker, events: LinkEvents) {
    this.socket = socket;
    this.events = events;
    this.ticker = ticker;
    this.masksFrames = side === "home";
    this.frames = new FrameReader(side === "home" ? "server" : "client");
    this.deadline = ticker.deadlineIn(PING_SECONDS);
    ticker.watch(this);
  }

  say(message: string): void {
    this.send(Opcode.text, message);
  }

  /** Takes Latin-1 text around the bytes, as `Socket.writeFramed` does. */
  write(before: string, bytes: Uint8Array = NO_BYTES, after = ""): boolean {
    if (before.length + bytes.length + after.length > 0) this.send(Opcode.binary, before, bytes, after);
    return !this.socket.congested;
  }

  pause(): void {
    this.paused = true;
    this.socket.pause();
  }

  resume(): void {
    this.paused = false;
    this.socket.resume();
  }

  close(): void {
    if (this.isOver) return;
    this.send(Opcode.close, "", closePayload(CloseCode.normal, ""));
    this.socket.end();
    this.resume();
    this.deadline = this.ticker.deadlineIn(LINGER_SECONDS);
    this.lose(undefined);
  }

  fail(fault: string): void {
    this.socket.reset();
    this.lose(fault);
  }

  onData(bytes: Uint8Array): void {
    const { frames } = this;
    this.silentPings = 0;
    try {
      for (let at = 0; at < bytes.length && !this.isOver; at = frames.offset) {
        const piece = frames.read(bytes, at);
        if (piece !== undefined) this.take(piece);
      }
    } catch (error) {
      if (!(error instanceof FrameError)) throw error;
      this.fail(error.message);
    }
  }

  onDrain(): void {
    if (!this.isOver) this.events.onDrain();
  }

  onEnd(): void {
    this.socket.destroy();
  }

  onClose(error?: Error): void {
    this.ticker.forget(this);
    this.lose(
      error === undefined ? "the connection closed" : `the connection broke (${errorCode(error) || error.message})`,
    );
  }

  onDeadline(): void {
    if (this.isOver) return this.socket.destroy();
    this.silentPings = this.paused ? 0 : this.silentPings + 1;
    if (this.silentPings > SILENT_PINGS) return this.fail("the connection went silent");
    if (!this.socket.congested) this.send(Opcode.ping, "");
    this.deadline = this.ticker.deadlineIn(PING_SECONDS);
  }

  private take(piece: Uint8Array): void {
    const { opcode, began, remaining, final, compressed } = this.frames;
    if (opcode >= Opcode.close) {
      this.control = (began ? "" : this.control) + latin1Text(piece);
      if (remaining > 0) return;
      if (opcode === Opcode.close) this.close();
      else if (opcode === Opcode.ping && !this.socket.congested) this.send(Opcode.pong, this.control);
      return;
    }
    if (began && (compressed || (opcode === Opcode.continuation) === (this.kind === 0)))
      throw new FrameError("a frame is out of place");
    const kind = this.kind || opcode;
    this.kind = final && remaining === 0 ? 0 : kind;
    if (kind === Opcode.binary) return piece.length > 0 ? this.events.onBytes(piece) : undefined;
    if (this.text.length + piece.length > MAX_MESSAGE_BYTES) throw new FrameError("a message is too long");
    const text = this.text + latin1Text(piece);
    this.text = this.kind === 0 ? "" : text;
    if (this.kind === 0) this.events.onMessage(text.split(" "));
  }

  private send(opcode: number, before: string, bytes: Uint8Array = NO_BYTES, after = ""): void {
    if (this.isOver) return;
    if (this.masksFrames) return sendMasked(this.socket, opcode, before, bytes, after);
    this.socket.writeFramed(frameHeader(opcode, before.length + bytes.length + after.length) + before, bytes, after);
  }

  private lose(fault: string | undefined): void {
    if (this.isOver) return;
    this.isOver = true;
    this.events.onLost(fault);
  }
}
