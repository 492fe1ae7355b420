import type { Client } from "../http/exchange.ts";
import type { Fields } from "../http/fields.ts";
import { statusAllowsBody, UNKNOWN_LENGTH } from "../http/framing.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import { isGrpc } from "../http/request.ts";
import { reasonFor } from "../http/status.ts";
import { ERROR } from "../http2/errors.ts";
import { encodeField, encodeFields } from "../http2/hpack/encoder.ts";
import type { HeaderField } from "../http2/hpack/field.ts";
import { readResponse } from "../http2/messages.ts";
import type { Http2Session } from "../http2/session.ts";
import type { Stream, StreamHandler } from "../http2/stream.ts";
import type { Timed } from "../net/ticker.ts";
import { type Channel, MAX_INTERIM_RESPONSES, type OutgoingHead, type ResponseReader } from "./channel.ts";
import type { Failure } from "./dial.ts";
import type { ConnectionPool } from "./upstream-connection.ts";

/** gRPC servers close a connection that pings more often than every five minutes while they send nothing. */
const MIN_PING_MS = 301_000;

/** What a stream needs to know of its connection. */
export interface ChannelHost extends Pick<Channel, "tlsName" | "address"> {
  readonly pool: Pick<ConnectionPool, "label" | "limits" | "ticker">;
  readonly session: Http2Session;
  readonly gone: boolean;
  /** A stream has closed, so another may open. */
  onStreamClosed(): void;
}

/** One request to an app that speaks HTTP/2. */
export class Http2Channel implements Channel, StreamHandler, Timed {
  owner: Client | undefined = undefined;
  requestSent = false;
  deadline = Number.POSITIVE_INFINITY;
  private readonly host: ChannelHost;
  private stream: Stream | undefined;
  private reader: ResponseReader | undefined;
  private asksForHead = false;
  private isGrpc = false;
  private isSized = false;
  private answered = false;
  private waitedOnce = false;
  private interim = 0;

  constructor(host: ChannelHost) {
    this.host = host;
  }

  get tlsName(): string | undefined {
    return this.host.tlsName;
  }

  get address(): string | undefined {
    return this.host.address;
  }

  reserve(reader: ResponseReader): void {
    this.reader = reader;
  }

  begin(head: OutgoingHead, reader: ResponseReader): void {
    const fields = head.fields();
    const pseudo = {
      ":method": head.method,
      ":scheme": this.tlsName === undefined ? "http" : "https",
      ":authority": fields.get("host") ?? "",
      ":path": head.target,
    };
    const start = Object.entries(pseudo).map(([key, value]) => encodeField(key, value));
    const rest =
      encodeFields(fields.remove((key) => key === "host")) + (head.wantsTrailers ? encodeField("te", "trailers") : "");
    this.reader = reader;
    this.asksForHead = head.method === "HEAD";
    this.isGrpc = isGrpc(fields);
    this.isSized = head.bodyLength !== UNKNOWN_LENGTH;
    this.stream = this.host.session.open();
    this.stream.handler = this;
    this.stream.sendHead(start.join("") + rest, head.bodyLength === 0);
    this.host.pool.ticker.watch(this);
  }

  sendBody(bytes: Uint8Array): boolean {
    // After an early answer, the app may want no more.
    const flowing = this.stream?.localEnded || this.stream?.write(bytes) === true;
    this.awaitApp(!flowing);
    return flowing;
  }

  endBody(trailers: Fields | undefined): void {
    this.requestSent = true;
    this.awaitApp(true);
    this.stream?.end(undefined, trailers && encodeFields(trailers));
  }

  pause(): void {
    if (this.stream !== undefined) this.stream.flowing = false;
  }

  resume(): void {
    if (this.answered && !this.stream?.flowing) this.stream?.resume();
  }

  close(): void {
    this.reader = undefined;
    this.stream?.reset(ERROR.cancel, "");
  }

  onHead(list: HeaderField[] | undefined, ends: boolean): void {
    const stream = this.stream as Stream;
    let head: ReturnType<typeof readResponse>;
    try {
      head = readResponse(list);
      if (head.status < 200 && ends) throw new ProtocolError("an interim response ends the stream");
      if (head.status < 200 && ++this.interim > MAX_INTERIM_RESPONSES)
        throw new ProtocolError("too many interim responses");
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      return stream.reset(ERROR.protocol, `its answer is not valid HTTP/2: ${error.message}`);
    }
    const response = { ...head, reason: reasonFor(head.status), chunked: false, coding: undefined, persistent: true };
    if (head.status < 200) return this.reader?.onInterim(response);
    this.answered = true;
    this.awaitApp(false);
    this.reader?.onResponse(response);
    stream.flowing = true;
    stream.beginBody(this.asksForHead || !statusAllowsBody(head.status) ? 0 : head.length, ends);
    // A head that ends the stream is not flushed alone: gRPC errors need END_STREAM on the HEADERS frame.
    if (!ends) this.reader?.onCaughtUp();
  }

  onBody(bytes: Uint8Array): boolean {
    this.reader?.onContent(bytes);
    return (this.stream as Stream).flowing;
  }

  onBodyEnd(trailers: Fields | undefined): void {
    const { reader } = this;
    this.reader = undefined;
    // A gRPC call is ended normally, as many resets look like a flood. Any other unfinished body is reset.
    if (this.isGrpc && !this.isSized && !this.stream?.hasOutput) this.stream?.end();
    if (!this.stream?.localEnded) this.close();
    reader?.onComplete(undefined, trailers);
  }

  onDrain(): void {
    this.awaitApp(this.requestSent);
    this.reader?.onWritable();
  }

  onClose(fault: string | undefined, resetCode: number | undefined): void {
    this.host.pool.ticker.forget(this);
    this.host.onStreamClosed();
    const isStale = this.host.gone && !this.answered && this.stream?.id !== 1;
    this.fail(fault ?? "", { timedOut: false, resetCode }, resetCode === ERROR.refusedStream || isStale);
  }

  /** A gRPC call has its client's deadline, and may be silent for any time. So its app only has to answer pings. */
  onDeadline(): void {
    const { pool, session } = this.host;
    const answerMs = Math.min(pool.limits.connectSeconds, pool.limits.upstreamSeconds) * 1000;
    if (this.isGrpc && session.isAlive(this.waitedOnce ? MIN_PING_MS : 0, answerMs)) {
      this.waitedOnce = true;
      this.deadline = pool.ticker.deadlineIn(answerMs / 1000);
      return;
    }
    this.fail("no answer in time (limits.upstream_seconds)", { timedOut: true }, false);
  }

  private fail(cause: string, how: Pick<Failure, "timedOut" | "resetCode">, stale: boolean): void {
    const { reader } = this;
    this.close();
    reader?.onBroken({ phase: "response", ...how, note: `${this.host.pool.label}: ${cause}` }, stale);
  }

  private awaitApp(waiting: boolean): void {
    const { ticker, limits } = this.host.pool;
    this.deadline =
      waiting && !this.answered
        ? ticker.deadlineIn(this.reader?.upstreamSeconds ?? limits.upstreamSeconds)
        : Number.POSITIVE_INFINITY;
  }
}
