import type { BodySink, Client, Gateway } from "../http/exchange.ts";
import { Exchange } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { isHopByHop, trailersOnly } from "../http/header-roles.ts";
import { sendFault } from "../http/pages.ts";
import type { RequestHead } from "../http/request.ts";
import { expectsContinue } from "../http/request.ts";
import type { ResponseHead } from "../http/response.ts";
import { FieldName, HeaderField } from "../http2/hpack/field.ts";
import type { HeaderPairs, QuicStream, QuicStreamHandler } from "../platform/quic.ts";
import { H3_ERROR } from "../platform/quic.ts";
import { joinBytes } from "../text/bytes.ts";

function pairsOf(fields: Fields, pairs: [string, string][] = []): HeaderPairs {
  fields.forEachValue((key, value) => {
    if (!isHopByHop(key) || key === "proxy-authenticate") pairs.push([key, value]);
  });
  return pairs;
}

/** One request of an HTTP/3 connection. */
export class Http3Exchange extends Exchange implements QuicStreamHandler {
  congested = false;
  /** Since when we wait for the client to read or send. */
  waitingSince: number | undefined = undefined;
  private readonly stream: QuicStream;
  private readonly onOver: (exchange: Http3Exchange, wasCut: boolean) => void;
  private sink: BodySink | undefined = undefined;
  private reading: "paused" | "flowing" | "ended" = "paused";
  private received = 0;
  private sentContinue = false;

  /** `onOver` comes when the stream has closed, which is after the exchange's end if the client is slow. */
  constructor(
    gateway: Gateway,
    stream: QuicStream,
    head: RequestHead,
    client: Client,
    onOver: Http3Exchange["onOver"],
  ) {
    super(gateway, head, client);
    this.stream = stream;
    this.onOver = onOver;
    stream.handler = this;
  }

  override get room(): number {
    return 256 * 1024;
  }

  protected receiveBody(sink: BodySink): void {
    if (this.done) return;
    if (this.request.bodyLength === 0) return sink.onBodyEnd(undefined);
    this.sink = sink;
    this.resumeBody();
  }

  resumeBody(): void {
    if (this.done || this.sink === undefined || this.reading !== "paused") return;
    this.reading = "flowing";
    this.pump(this.sink).catch((error: unknown) => sendFault(this, error));
  }

  private async pump(sink: BodySink): Promise<void> {
    const { bodyLength } = this.request;
    const isSized = bodyLength !== UNKNOWN_LENGTH;
    while (!this.done) {
      // Once both sides stream, either may idle for long.
      if (isSized || !this.committed) this.waitingSince ??= this.gateway.ticker.now;
      const pieces = await this.stream.read().catch(() => null);
      if (this.done) return;
      if (!this.congested) this.waitingSince = undefined;
      const bytes = pieces ? joinBytes(pieces) : undefined;
      this.received += bytes?.length ?? 0;
      if (pieces === null) return this.cancel("the client left");
      // An app must never be sent more than we told it to expect, nor take a part for the whole.
      if (isSized && (bytes === undefined ? this.received < bodyLength : this.received > bodyLength))
        return this.cancel("the body differs from its Content-Length");
      if (bytes === undefined) {
        this.reading = "ended";
        return sink.onBodyEnd(this.readTrailers());
      }
      if (bytes.length > 0 && !sink.onBody(bytes)) break;
    }
    this.reading = "paused";
  }

  private readTrailers(): Fields | undefined {
    const fields = this.stream.trailers?.map(([key, value]) => new HeaderField(new FieldName(key), value));
    const valid = fields?.filter(({ isValid, name }) => isValid && !name.isPseudo);
    return valid && trailersOnly(valid.reduce((all, { key, line }) => all.addLine(key, line), new Fields()));
  }

  inform(head: ResponseHead): void {
    if (this.done || this.committed) return;
    if (head.status === 100 && (this.sentContinue || !expectsContinue(this.request))) return;
    this.sentContinue ||= head.status === 100;
    this.stream.sendInterim(pairsOf(head.fields, [[":status", String(head.status)]]));
  }

  onDrain(): void {
    this.congested = false;
    this.waitingSince = this.done ? this.gateway.ticker.now : undefined;
    if (!this.done) this.responder?.onDrain();
  }

  onClose(): void {
    const wasCut = !this.done;
    this.cancel("the client cancelled");
    this.onOver(this, wasCut);
  }

  /** Also for a response that is whole, but that the client does not take. */
  giveUp(note: string): void {
    this.cancel(note);
    this.stream.reset(H3_ERROR.cancelled);
  }

  protected transmit(
    head: ResponseHead | undefined,
    bytes: Uint8Array | undefined,
    last: boolean,
    trailers: Fields | undefined,
  ): boolean {
    const { stream } = this;
    const rest = last && trailers !== undefined && !this.bodyless ? pairsOf(trailers) : undefined;
    if (head !== undefined) {
      const ends = last && bytes === undefined && rest === undefined;
      const start: [string, string][] = [[":status", String(head.status)]];
      if (!head.dated) start.push(["date", this.gateway.ticker.date]);
      // Clients reject a Content-Length that no body follows as malformed (RFC 9114 section 4.1.2).
      stream.sendHead(pairsOf((head.status === 204 ? head.without("content-length") : head).fields, start), ends);
      if (ends) return true;
    }
    if (bytes !== undefined && !stream.write(bytes)) this.congested = true;
    if (this.congested) this.waitingSince ??= this.gateway.ticker.now;
    if (last) stream.end(rest);
    return !this.congested;
  }

  protected cut(): void {
    this.stream.reset(H3_ERROR.internal);
  }

  protected release(): void {
    this.waitingSince = this.gateway.ticker.now;
    if (this.request.bodyLength !== 0 && this.reading !== "ended") this.discardBody().catch(() => {});
  }

  /**
   * RFC 9114 section 4.1 would have us send STOP_SENDING, but Chromium then never reads the response. So the rest is read,
   * for no longer than `limits.stall_seconds`.
   */
  private async discardBody(): Promise<void> {
    while ((await this.stream.read()) !== undefined);
  }
}
