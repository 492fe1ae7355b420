import { Buffer } from "node:buffer";
import http2 from "node:http2";
import { Duplex } from "node:stream";
import { type Connection, type Door, reviewAll } from "../../core/http/connection.ts";
import type { AccessRules, Gateway } from "../../core/http/exchange.ts";
import { MAX_FIELDS } from "../../core/http/fields.ts";
import { PLAIN_TEXT } from "../../core/http/pages.ts";
import { ProtocolError } from "../../core/http/protocol-error.ts";
import { RequestChecker } from "../../core/http/request.ts";
import { ERROR, Http2Referee, type Violation } from "../../core/http2/http2-referee.ts";
import { readHttp2Request } from "../../core/http2/http2-request.ts";
import type { SocketHandler } from "../../core/platform/sockets.ts";
import { Http2Exchange } from "./http2-exchange.ts";

/** Far more than a browser cancels, and far less than a rapid-reset flood needs (CVE-2023-44487). */
const RESETS = { burst: 1000, perSecond: 100 };
const CONNECTION_WINDOW = 4 << 20;
const STREAM_WINDOW = 256 << 10;
const LINGER_SECONDS = 2;

/** HTTP/2 on one connection: the runtime's codec between our socket and our exchanges. */
export class Http2Door implements Door, SocketHandler {
  private readonly connection: Connection;
  private readonly gateway: Gateway;
  private readonly duplex: Duplex;
  private readonly referee: Http2Referee;
  private readonly parser = new RequestChecker();
  private readonly streams = new Map<http2.ServerHttp2Stream, Http2Exchange>();
  private session: http2.ServerHttp2Session | undefined;
  private written: (() => void) | undefined;
  private resetsLeft = RESETS.burst;
  private resetsCountedAt = 0;
  private retiring = false;
  private closing = false;

  constructor(connection: Connection, gateway: Gateway) {
    const { socket } = connection;
    const write = (chunks: Uint8Array[], done: () => void): void => {
      if (this.closing) return done();
      for (const chunk of chunks) {
        this.referee.fromCodec(chunk);
        socket.write(chunk);
      }
      // Node would leave the connection open. The codec is in the middle of a call, so this waits.
      if (this.referee.codecGaveUp) setImmediate(() => this.onEnd());
      if (socket.congested) this.written = done;
      else done();
    };
    this.connection = connection;
    this.gateway = gateway;
    // A client that does not read must not make us queue more.
    this.referee = new Http2Referee((frame) => socket.congested || socket.write(frame));
    this.duplex = new Duplex({
      read: () => socket.resume(),
      write: (chunk, _encoding, done) => write([chunk], done),
      writev: (chunks, done) =>
        write(
          chunks.map(({ chunk }) => chunk),
          done,
        ),
      final: (done) => done(void this.close()),
      destroy: (_error, done) => done(void this.close()),
    });
    this.duplex.on("error", () => {});
  }

  onData(received: Uint8Array): void {
    if (this.closing) return;
    // The session begins with the first bytes, so that it writes nothing during the TLS handshake.
    if (this.session === undefined) this.begin();
    const bytes = this.referee.fromClient(received);
    if (this.referee.violation !== undefined) this.disconnect(this.referee.violation);
    else if (bytes.length > 0 && !this.duplex.push(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)))
      this.connection.socket.pause();
  }

  onDrain(): void {
    const { written } = this;
    this.written = undefined;
    if (this.closing) this.linger();
    written?.();
  }

  onEnd(): void {
    this.onClose();
    this.close();
  }

  onClose(): void {
    for (const exchange of this.streams.values()) exchange.cancel("the client left");
    this.session?.destroy();
    this.duplex.destroy();
  }

  onDeadline(): void {
    if (this.closing || this.session === undefined) return this.connection.socket.destroy();
    if (this.streams.size === 0) {
      this.session.destroy();
      return this.close();
    }
    for (const [stream, exchange] of this.streams) {
      if (exchange.waitsForClient && !exchange.moved) {
        exchange.cancel("the client neither read nor sent (limits.stall_seconds)");
        stream.destroy(new Error("stalled"));
      }
      exchange.moved = false;
    }
    this.connection.socket.keepAlive();
    this.connection.expireIn(this.gateway.limits.stallSeconds);
  }

  retire(): void {
    this.retiring = true;
    if (this.closing) return this.linger();
    this.session?.close();
    if (this.streams.size === 0) this.connection.expireIn(1);
  }

  review(rules: AccessRules): undefined {
    reviewAll(this.streams.values(), rules);
  }

  private begin(): void {
    const { streams, headBytes } = this.gateway.limits;
    const server = http2.createServer({
      settings: { maxConcurrentStreams: streams, maxHeaderListSize: 2 * headBytes, initialWindowSize: STREAM_WINDOW },
      maxHeaderListPairs: MAX_FIELDS + 4,
      maxSendHeaderBlockLength: 2 * headBytes,
      // In megabytes. What each stream holds is bounded already, and the default would refuse new ones beside stalled downloads.
      maxSessionMemory: 10 + streams,
    });
    server.on("sessionError", () => {}).on("error", () => {});
    server.on("session", (session) => {
      this.session = session.on("error", () => {}).on("close", () => this.close());
      session.setLocalWindowSize?.(CONNECTION_WINDOW);
    });
    server.on(
      "stream",
      (stream: http2.ServerHttp2Stream, headers: http2.IncomingHttpHeaders, flags: number, list?: string[]) => {
        stream.on("error", () => {});
        this.accept(stream, list ?? Object.entries(headers).flatMap(([name, value]) => [name, String(value)]), flags);
      },
    );
    server.emit("connection", this.duplex);
  }

  private accept(stream: http2.ServerHttp2Stream, list: string[], flags: number): void {
    const { gateway, connection, streams } = this;
    let exchange: Http2Exchange;
    try {
      if (streams.size >= 2 * gateway.limits.streams) return stream.close(http2.constants.NGHTTP2_REFUSED_STREAM);
      const hasBody = (flags & http2.constants.NGHTTP2_FLAG_END_STREAM) === 0;
      const request = readHttp2Request(list, hasBody, gateway.limits.headBytes, this.parser);
      exchange = new Http2Exchange(gateway, request, connection.client, stream);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      return this.refuse(stream, error);
    }
    if (streams.size === 0) connection.expireIn(gateway.limits.stallSeconds);
    streams.set(stream, exchange);
    stream.on("close", () => {
      if (stream.rstCode || !exchange.done) this.countReset();
      exchange.cancel("the client cancelled");
      streams.delete(stream);
      if (streams.size === 0 && !this.closing) connection.expireIn(gateway.limits.idleSeconds);
    });
    // A connection that was retired before its first bytes still gets its first requests answered.
    if (this.retiring) setImmediate(() => this.session?.close());
    gateway.handle(exchange);
  }

  // A malformed request is a stream error (RFC 9113 section 8.1.1); one that is merely too large gets its status.
  private refuse(stream: http2.ServerHttp2Stream, { status, message }: ProtocolError): void {
    this.gateway.refused(this.connection.client, status === 400 ? 0 : status, message);
    this.countReset();
    if (stream.destroyed) return;
    if (status === 400) return stream.close(http2.constants.NGHTTP2_PROTOCOL_ERROR);
    stream.respond({ ":status": status, "content-type": PLAIN_TEXT });
    stream.end(`The request was refused: ${message}.\n`);
  }

  private countReset(): void {
    const { now } = this.gateway.ticker;
    this.resetsLeft =
      Math.min(RESETS.burst, this.resetsLeft + ((now - this.resetsCountedAt) / 1000) * RESETS.perSecond) - 1;
    this.resetsCountedAt = now;
    if (this.resetsLeft >= 0 || this.closing || this.session?.destroyed !== false) return;
    this.disconnect({ code: ERROR.enhanceYourCalm, reason: "too many streams were reset" });
  }

  private disconnect({ code, reason }: Violation): void {
    this.gateway.refused(this.connection.client, 0, `HTTP/2: ${reason}`);
    this.referee.goAway(code);
    this.close();
    this.onClose();
  }

  private close(): void {
    if (this.closing) return;
    this.closing = true;
    this.connection.socket.resume();
    this.connection.socket.end();
    this.linger();
  }

  /** Input that meets a closed socket resets it, and loses what the client has yet to read. */
  private linger(): void {
    const { stallSeconds, idleSeconds } = this.gateway.limits;
    const drained = this.retiring ? LINGER_SECONDS : idleSeconds;
    this.connection.expireIn(this.connection.socket.congested ? stallSeconds : drained);
  }
}
