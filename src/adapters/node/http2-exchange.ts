import type { ServerHttp2Stream } from "node:http2";
import { errorText } from "../../core/errors.ts";
import { type BodySink, type Client, Exchange, type Gateway } from "../../core/http/exchange.ts";
import { Fields } from "../../core/http/fields.ts";
import { UNKNOWN_LENGTH } from "../../core/http/framing.ts";
import { trailersOnly } from "../../core/http/header-roles.ts";
import type { RequestHead } from "../../core/http/request.ts";
import type { ResponseHead } from "../../core/http/response.ts";
import { headersOf, responseHeaders } from "./http2-headers.ts";

const UNREAD_BODY_MS = 1000;
/** Bun and Deno copy all that a stream is given, so a large body goes to them in slices. */
const SLICE_BYTES = 256 * 1024;

/** One stream of an HTTP/2 connection. */
export class Http2Exchange extends Exchange {
  /** Whether anything has moved since the door last looked. */
  moved = true;
  private readonly stream: ServerHttp2Stream;
  private blocked = false;
  private awaitsBody = false;
  private invited = false;
  private trailers: Fields | undefined;
  /** What waits for the stream to drain, the last piece first. */
  private backlog: Uint8Array[] | undefined;

  constructor(gateway: Gateway, request: RequestHead, client: Client, stream: ServerHttp2Stream) {
    super(gateway, request, client);
    this.stream = stream;
    stream.on("drain", () => {
      this.blocked = false;
      this.moved = true;
      if (this.backlog !== undefined) this.attempt(() => this.feed(this.done));
      if (!this.done && !this.blocked) this.responder?.onDrain();
    });
  }

  get congested(): boolean {
    return this.blocked;
  }

  /** Whether the next move is the client's. */
  get waitsForClient(): boolean {
    return this.blocked || this.awaitsBody || this.done;
  }

  readBody(sink: BodySink): void {
    const { stream } = this;
    const { bodyLength } = this.request;
    if (this.done) return;
    if (bodyLength === 0) return sink.onBodyEnd(undefined);
    let received = 0;
    let trailers: Fields | undefined;
    this.awaitsBody = true;
    stream.on("trailers", (headers) => {
      try {
        trailers = trailersOnly(
          Object.entries(headers).reduce((all, [name, value]) => all.addChecked(name, String(value)), new Fields()),
        );
      } catch (error) {
        this.cancel(errorText(error));
      }
    });
    stream.on("data", (bytes: Uint8Array) => {
      received += bytes.length;
      this.moved = true;
      // An app must never be sent more than we told it to expect.
      if (bodyLength !== UNKNOWN_LENGTH && received > bodyLength)
        this.cancel("the body is longer than its Content-Length");
      if (this.done || bytes.length === 0 || sink.onBody(bytes)) return;
      this.awaitsBody = false;
      stream.pause();
    });
    // A reset ends the readable side too, so a moment passes in which that can show.
    stream.on("end", () =>
      setImmediate(() => {
        this.awaitsBody = false;
        if (stream.aborted || stream.rstCode || received < bodyLength) this.cancel("the request body was cut short");
        else if (!this.done) sink.onBodyEnd(trailers);
      }),
    );
  }

  resumeBody(): void {
    if (this.done || !this.stream.isPaused()) return;
    this.awaitsBody = !this.stream.readableEnded;
    this.moved = true;
    this.stream.resume();
  }

  override respond(head: ResponseHead): void {
    super.respond(head);
    // The runtimes end the stream with the head (RFC 9110 section 15.3.6).
    if (head.status === 205) this.bodyless = true;
  }

  inform(head: ResponseHead): void {
    const { status } = head;
    if (this.done || this.committed) return;
    if (status === 100 && (this.invited || !this.request.fields.tokens("expect").includes("100-continue"))) return;
    this.invited ||= status === 100;
    this.attempt(() => this.stream.additionalHeaders(responseHeaders(head)));
  }

  protected transmit(
    head: ResponseHead | undefined,
    bytes: Uint8Array | undefined,
    last: boolean,
    trailers: Fields | undefined,
  ): boolean {
    const { stream } = this;
    this.moved = true;
    this.trailers = trailers;
    this.attempt(() => {
      const endStream = head !== undefined && last && bytes === undefined && trailers === undefined;
      if (head !== undefined) this.sendHead(head, endStream);
      if (this.backlog !== undefined || (bytes !== undefined && bytes.length > SLICE_BYTES)) {
        this.backlog ??= [];
        if (bytes !== undefined) this.backlog.unshift(bytes);
        this.feed(last);
      } else if (last && !endStream) stream.end(bytes);
      else if (bytes !== undefined && !stream.write(bytes)) this.blocked = true;
    });
    return !this.blocked;
  }

  // Closing the stream would end it normally first, and the response would look whole.
  protected cut(): void {
    this.backlog = undefined;
    this.stream.destroy(new Error("cut"));
  }

  protected release(): void {
    const { stream } = this;
    if (stream.endAfterHeaders || stream.readableEnded || stream.destroyed) return;
    // Some clients lose an early response to a reset, so the rest of the request gets a moment (RFC 9113 section 8.1).
    stream.on("data", () => {}).resume();
    const timer = setInterval(() => stream.writableFinished && stream.close(), UNREAD_BODY_MS).unref();
    stream.once("close", () => clearInterval(timer));
  }

  private feed(thenEnd: boolean): void {
    while (this.backlog !== undefined && !this.blocked) {
      const piece = this.backlog.pop();
      if (piece === undefined) {
        this.backlog = undefined;
        if (thenEnd) this.stream.end();
        return;
      }
      if (piece.length > SLICE_BYTES) this.backlog.push(piece.subarray(SLICE_BYTES));
      this.blocked = !this.stream.write(piece.subarray(0, SLICE_BYTES));
    }
  }

  private sendHead(head: ResponseHead, endStream: boolean): void {
    const { stream } = this;
    const waitForTrailers = !endStream && !this.bodyless && head.length === UNKNOWN_LENGTH;
    if (waitForTrailers)
      stream.once("wantTrailers", () =>
        this.attempt(() => stream.sendTrailers(headersOf(this.trailers ?? new Fields()))),
      );
    const headers = responseHeaders(head);
    headers.date ??= this.gateway.ticker.date;
    stream.respond(headers, { endStream, waitForTrailers });
  }

  /** The runtimes throw for a stream that has just closed, and for a head that HTTP/2 can't carry. */
  private attempt(send: () => void): void {
    try {
      send();
    } catch (error) {
      this.blocked = true;
      this.note ??= errorText(error);
      this.cut();
    }
  }
}
