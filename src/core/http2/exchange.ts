import { type BodySink, type Client, Exchange, type Gateway, type UpgradedSocket } from "../http/exchange.ts";
import type { Fields } from "../http/fields.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { expectsContinue } from "../http/request.ts";
import { ResponseHead } from "../http/response.ts";
import { ERROR } from "./errors.ts";
import { MAX_PAYLOAD_BYTES } from "./frames.ts";
import { encodeFields, encodeStatus } from "./hpack/encoder.ts";
import type { StreamRequest } from "./messages.ts";
import type { Output } from "./output.ts";
import type { Stream, StreamHandler } from "./stream.ts";
import { StreamSocket } from "./stream-socket.ts";

/** What an exchange needs from its connection. */
export interface ExchangeHost {
  readonly gateway: Gateway;
  readonly output: Output;
  /** The Date header, encoded. */
  dateField(): string;
  onUpgrade(socket: StreamSocket): void;
}

/** A head is encoded once, however many responses it serves. */
function blockOf(head: ResponseHead): string {
  if (head.http2Block === undefined) {
    // Clients reject a Content-Length that no body follows as malformed (RFC 9113 section 8.1.1).
    const isEmpty = head.status < 200 || head.status === 204 || head.status === 205;
    head.http2Block =
      encodeStatus(head.status) + encodeFields((isEmpty ? head.without("content-length") : head).fields);
  }
  return head.http2Block;
}

/** One request of an HTTP/2 connection. */
export class Http2Exchange extends Exchange implements StreamHandler {
  /** When the stream last made progress, and its `progress` then. */
  movedAt: number;
  progressSeen = 0;
  private readonly host: ExchangeHost;
  private readonly stream: Stream;
  private readonly opensWebSocket: boolean;
  private sink: BodySink | undefined = undefined;
  private sentContinue = false;

  constructor(host: ExchangeHost, stream: Stream, { head, opensWebSocket }: StreamRequest, client: Client) {
    super(host.gateway, head, client);
    this.host = host;
    this.stream = stream;
    this.opensWebSocket = opensWebSocket;
    this.movedAt = host.gateway.ticker.now;
    stream.handler = this;
  }

  get congested(): boolean {
    return this.stream.blocked;
  }

  override releaseWrites(): boolean {
    this.host.output.flush();
    return !this.stream.hasOutput;
  }

  override get room(): number {
    return Math.max(this.stream.window, MAX_PAYLOAD_BYTES);
  }

  /** Whether we wait for the client to read or send. Once both sides stream, as in gRPC, either may idle for long. */
  get waitsForClient(): boolean {
    const { stream } = this;
    const isDuplex = this.committed && this.request.bodyLength === UNKNOWN_LENGTH;
    return stream.blocked || (this.sink !== undefined && stream.flowing && !stream.remoteEnded && !isDuplex);
  }

  get mayIdle(): boolean {
    return this.sink?.mayIdle === true && !this.stream.blocked;
  }

  protected receiveBody(sink: BodySink): void {
    if (this.done) return;
    if (this.request.bodyLength === 0) return sink.onBodyEnd(undefined);
    this.sink = sink;
    this.stream.resume();
  }

  resumeBody(): void {
    if (!this.done && this.sink !== undefined && !this.stream.flowing) this.stream.resume();
  }

  override respond(head: ResponseHead): void {
    // Any 2xx would tell the client that its WebSocket is open (RFC 8441 section 5).
    const isRefusal = this.opensWebSocket && head.status < 300;
    super.respond(isRefusal ? new ResponseHead(400, head.fields, head.length) : head);
    if (head.status === 205) this.bodyless = true;
  }

  inform(head: ResponseHead): void {
    if (this.done || this.committed) return;
    if (head.status === 100 && (this.sentContinue || !expectsContinue(this.request))) return;
    this.sentContinue ||= head.status === 100;
    this.stream.sendHead(blockOf(head), false);
  }

  override upgrade(head: ResponseHead): UpgradedSocket | undefined {
    if (this.done) return undefined;
    const fields = head.without("sec-websocket-accept").fields.remove((key) => key === "content-length");
    super.respond(new ResponseHead(200, fields, UNKNOWN_LENGTH));
    this.flush();
    const socket = new StreamSocket(this.stream, this);
    this.finish();
    return {
      socket,
      start: (handler) => {
        socket.start(handler);
        this.host.onUpgrade(socket);
      },
    };
  }

  override relayReset(code: number, note: string): void {
    // REFUSED_STREAM promises that nothing was done.
    if (this.done || (this.committed && code === ERROR.refusedStream)) return;
    this.stream.reset(code, "");
    this.abort(note);
  }

  onHead(): void {}

  onBody(bytes: Uint8Array): boolean {
    return this.done || (this.sink as BodySink).onBody(bytes);
  }

  onBodyEnd(trailers: Fields | undefined): void {
    if (!this.done) this.sink?.onBodyEnd(trailers);
  }

  onDrain(): void {
    if (!this.done) this.responder?.onDrain();
  }

  onClose(fault: string | undefined): void {
    if (fault) this.cancel(fault);
  }

  protected transmit(
    head: ResponseHead | undefined,
    bytes: Uint8Array | undefined,
    last: boolean,
    trailers: Fields | undefined,
  ): boolean {
    const { stream } = this;
    const trailerBlock = !last || trailers === undefined || this.bodyless ? "" : encodeFields(trailers);
    if (head !== undefined) {
      const ends = last && trailerBlock === "" && bytes === undefined;
      stream.sendHead(head.dated ? blockOf(head) : blockOf(head) + this.host.dateField(), ends);
      if (ends) return true;
    }
    return last ? stream.end(bytes, trailerBlock) : stream.write(bytes);
  }

  protected cut(): void {
    this.stream.reset(ERROR.internal, "");
  }

  /** What is left of the request's body is read and thrown away, which lets the stream close. */
  protected release(): void {
    if (this.stream.handler === this) this.stream.resume();
  }
}
