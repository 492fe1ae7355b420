import { errorCode } from "../errors.ts";
import type { Client } from "../http/exchange.ts";
import type { Fields } from "../http/fields.ts";
import { statusAllowsBody, UNKNOWN_LENGTH } from "../http/framing.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import {
  type BodyDecoder,
  ChunkedDecoder,
  chunkStart,
  isLongBody,
  LengthDecoder,
  lastChunk,
} from "../http1/body-decoder.ts";
import { HeadReader } from "../http1/head-reader.ts";
import { type ParsedResponse, parseResponse } from "../http1/response-parser.ts";
import { normalAddress } from "../net/addresses.ts";
import type { Ticker, Timed } from "../net/ticker.ts";
import type { FilePosition, Socket, SocketHandler, Transfer } from "../platform/sockets.ts";
import type { Limits } from "../settings/limits.ts";
import { type Channel, MAX_INTERIM_RESPONSES, type OutgoingHead, type ResponseReader } from "./channel.ts";

const IDLE_SECONDS = 30;
const EMPTY_LINE = /^\r*\n$/;
const LETTER_H = 0x48;
const STARTS_A_RESPONSE = /[Hh \t\r\n]/;

/** Where a connection belongs, and waits between requests. */
export interface ConnectionPool {
  /** The address, for the log. */
  readonly label: string;
  readonly limits: Limits;
  readonly ticker: Ticker;
  keep(connection: UpstreamConnection): void;
  forget(connection: UpstreamConnection): void;
}

/** One HTTP/1.1 connection to an app, which carries one request at a time. */
export class UpstreamConnection implements Channel, SocketHandler, Timed {
  readonly socket: Socket;
  readonly tlsName: string | undefined;
  deadline = Number.POSITIVE_INFINITY;
  idleSince = 0;
  owner: Client | undefined = undefined;
  private readonly pool: ConnectionPool;
  private readonly ticker: Ticker;
  private readonly heads = new HeadReader("lenient");
  private reader: ResponseReader | undefined = undefined;
  private body: BodyDecoder | undefined = undefined;
  /** unsent → sized or chunked (`begin` sent the head) → sent (`endBody`) → unsent (`reserve`, for the next request). */
  private requestState: "unsent" | "sized" | "chunked" | "sent" = "unsent";
  /** awaited → head (its first byte came) → body, or "last body" if the app won't keep the connection → awaited. */
  private responseState: "awaited" | "head" | "body" | "last body" = "awaited";
  private asksForHead = false;
  private reused = false;
  private interim = 0;
  /** False after a transfer until the next ordinary read, which reports any error that ended it. */
  private mayTransfer = false;

  constructor(pool: ConnectionPool, socket: Socket, tlsName: string | undefined) {
    this.pool = pool;
    this.ticker = pool.ticker;
    this.socket = socket;
    this.tlsName = tlsName;
    socket.handler = this;
    this.ticker.watch(this);
  }

  get address(): string | undefined {
    return normalAddress(this.socket.remoteAddress);
  }

  get requestSent(): boolean {
    return this.requestState === "sent";
  }

  reserve(reader: ResponseReader): void {
    this.reader = reader;
    this.requestState = "unsent";
    if (this.body === undefined) this.responseState = "awaited";
    this.interim = 0;
    this.deadline = Number.POSITIVE_INFINITY;
  }

  begin(head: OutgoingHead, reader: ResponseReader): void {
    this.reserve(reader);
    this.asksForHead = head.method === "HEAD";
    this.requestState = head.bodyLength === UNKNOWN_LENGTH ? "chunked" : "sized";
    let text = `${head.method} ${head.target} HTTP/1.1\r\n${head.lines()}`;
    if (this.requestState === "chunked") text += "Transfer-Encoding: chunked\r\n";
    if (head.upgrade !== undefined) text += `Connection: Upgrade\r\nUpgrade: ${head.upgrade}\r\n`;
    this.socket.writeFramed(text, undefined, "\r\n");
  }

  sendBody(bytes: Uint8Array): boolean {
    const flowing =
      this.requestState === "chunked"
        ? this.socket.writeFramed(chunkStart(bytes.length), bytes, "\r\n")
        : this.socket.write(bytes);
    this.awaitApp(!flowing);
    return flowing;
  }

  transferBody(source: FilePosition | Socket, length: number, onOver: (count: number) => void): Transfer | undefined {
    return this.socket.transfer?.(source, length, (count) => {
      if (this.reader !== undefined) this.awaitApp(true);
      onOver(count);
    });
  }

  endBody(trailers: Fields | undefined): void {
    if (this.requestState === "chunked") this.socket.writeFramed(lastChunk(trailers));
    this.requestState = "sent";
    this.awaitApp(true);
  }

  pause(): void {
    this.socket.pause();
  }

  resume(): void {
    if (!this.transferContent()) this.socket.resume();
  }

  private transferContent(): boolean {
    const { body, reader } = this;
    if (!this.mayTransfer || !isLongBody(body)) return false;
    const transfer = reader?.transferContent?.(this.socket, body.remaining, (count) => {
      body.remaining -= count;
      if (body.done && this.reader === reader) this.complete(reader, undefined, true);
    });
    this.mayTransfer = transfer === undefined;
    return transfer !== undefined;
  }

  /** Starts or stops the `limits.upstream_seconds` timer, which applies only until the response's head arrives. */
  private awaitApp(waiting: boolean): void {
    this.deadline =
      waiting && this.body === undefined
        ? this.ticker.deadlineIn(this.reader?.upstreamSeconds ?? this.pool.limits.upstreamSeconds)
        : Number.POSITIVE_INFINITY;
  }

  close(): void {
    this.reader = undefined;
    this.pool.forget(this);
    this.ticker.forget(this);
    this.socket.destroy();
  }

  onData(bytes: Uint8Array): void {
    // Bytes that nobody asked for would be taken for the next client's response.
    if (this.reader === undefined) return this.close();
    if (this.responseState === "awaited") this.responseState = "head";
    try {
      this.read(this.reader, bytes);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.fail(`its answer is not valid HTTP: ${error.message}`);
    }
  }

  onDrain(): void {
    if (this.reader === undefined) return;
    this.awaitApp(this.requestSent);
    this.reader.onWritable();
  }

  onEnd(): void {
    if (this.reader !== undefined && this.body?.mayEnd) this.complete(this.reader, undefined, false);
    else this.fail("it closed the connection before its answer was complete");
  }

  onClose(error?: Error): void {
    if (error === undefined) this.onEnd();
    else this.fail(`the connection broke (${errorCode(error) || error.message})`);
  }

  onDeadline(): void {
    this.fail("no answer in time (limits.upstream_seconds)", true);
  }

  private read(reader: ResponseReader, bytes: Uint8Array): void {
    let at = 0;
    while (this.body === undefined) {
      if (at === bytes.length || this.reader !== reader) return;
      // Another protocol might never send the empty line that we would wait for.
      const first = bytes[at] as number;
      if (first !== LETTER_H && !this.heads.started && !STARTS_A_RESPONSE.test(String.fromCharCode(first)))
        throw new ProtocolError("the status line is malformed");
      const text = this.heads.read(bytes, at, this.pool.limits.headBytes);
      if (text === undefined) return;
      at = this.heads.offset;
      // Some apps end a body with an empty line that its length does not count (RFC 9112 section 9.2).
      if (text.length < 4 && EMPTY_LINE.test(text) && ++this.interim <= MAX_INTERIM_RESPONSES) continue;
      const response = parseResponse(text, this.heads.irregular);
      if (response.status === 101) return this.handOver(reader, response, bytes.subarray(at));
      if (response.status >= 200) this.beginBody(reader, response);
      else if (++this.interim > MAX_INTERIM_RESPONSES) throw new ProtocolError("too many interim responses");
      else reader.onInterim(response);
    }
    this.readBody(reader, this.body, bytes, at);
  }

  private beginBody(reader: ResponseReader, response: ParsedResponse): void {
    const { length, chunked, status } = response;
    const empty = this.asksForHead || !statusAllowsBody(status);
    this.responseState = response.persistent ? "body" : "last body";
    this.deadline = Number.POSITIVE_INFINITY;
    if (chunked && !empty) this.body = new ChunkedDecoder(true);
    else this.body = new LengthDecoder(empty ? 0 : length === UNKNOWN_LENGTH ? Number.POSITIVE_INFINITY : length);
    reader.onResponse(response);
  }

  private readBody(reader: ResponseReader, body: BodyDecoder, bytes: Uint8Array, start: number): void {
    let at = start;
    // The last piece is held back a moment, so that it can leave together with the end.
    let held: Uint8Array | undefined;
    while (!body.done && at < bytes.length) {
      const content = body.read(bytes, at);
      at = body.offset;
      if (content === undefined) continue;
      if (held !== undefined) reader.onContent(held);
      held = content;
    }
    if (this.reader !== reader) return;
    if (body.done) return this.complete(reader, held, at === bytes.length && !body.irregular);
    if (held !== undefined) reader.onContent(held);
    else reader.onCaughtUp();
    this.mayTransfer = true;
    this.transferContent();
  }

  private complete(reader: ResponseReader, last: Uint8Array | undefined, clean: boolean): void {
    const trailers = this.body?.trailers;
    this.body = undefined;
    this.reader = undefined;
    if (clean && this.responseState === "body" && this.requestSent) {
      this.reused = true;
      this.idleSince = this.ticker.now;
      this.deadline = this.ticker.deadlineIn(IDLE_SECONDS);
      this.socket.resume();
      this.pool.keep(this);
    } else this.close();
    reader.onComplete(last, trailers);
  }

  private handOver(reader: ResponseReader, response: ParsedResponse, early: Uint8Array): void {
    this.reader = undefined;
    this.ticker.forget(this);
    reader.onSwitch(response, this.socket, early);
  }

  private fail(cause: string, timedOut = false): void {
    const { reader } = this;
    this.close();
    const stale = this.reused && this.responseState === "awaited" && !timedOut;
    reader?.onBroken({ phase: "response", timedOut, note: `${this.pool.label}: ${cause}` }, stale);
  }
}
