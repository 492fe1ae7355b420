import { type Connection, type Protocol, reviewAll } from "../http/connection.ts";
import type { AccessRules, Exchange, Gateway, UpgradedSocket } from "../http/exchange.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { PLAIN_TEXT, sendFailure, typedFields } from "../http/pages.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import { expectsContinue, RequestChecker, type RequestHead } from "../http/request.ts";
import { ResponseHead } from "../http/response.ts";
import type { NetworkSocket, SocketHandler, Transfer } from "../platform/sockets.ts";
import { joinBytes, latin1Text, NO_BYTES } from "../text/bytes.ts";
import { type BodyDecoder, ChunkedDecoder, checkChunks, isLongBody, LengthDecoder } from "./body-decoder.ts";
import { HeadReader } from "./head-reader.ts";
import { type ExchangeHost, Http1Exchange } from "./http1-exchange.ts";
import { parseRequest } from "./request-parser.ts";

/** How much of an unwanted body we read to keep the connection. */
const MAX_SKIPPED_BYTES = 1 << 20;
const MAX_EMPTY_LINES = 8;
/** How long a refused client, or any client of a server that is stopping, gets to close its side. */
const SHORT_LINGER_SECONDS = 2;
const PROBE_SECONDS = 0.2;
/** At a stop, a request may already be on its way to an idle connection. */
const LAST_REQUEST_SECONDS = 0.25;
const CHECK_SECONDS = 1;
/** Shared, so that a new connection finds its host already checked. */
const CHECKER = new RequestChecker();

/** Reads requests from one socket and lets one exchange at a time answer. */
export class Http1Connection implements SocketHandler, Protocol, ExchangeHost {
  readonly socket: NetworkSocket;
  private readonly connection: Connection;
  private readonly gateway: Gateway;
  private readonly heads = new HeadReader();
  private state: "open" | "closing" | "handed over" = "open";
  private input = NO_BYTES;
  private offset = 0;
  private exchange: Http1Exchange | undefined = undefined;
  private body: BodyDecoder | undefined = undefined;
  private bodyFlows = false;
  /** Set while the body is being read by another thread. */
  private upload: Transfer | undefined = undefined;
  /** False after a transfer until the next ordinary read, which reports any error that ended it. */
  private mayTransfer = false;
  private skipped = 0;
  private emptyLines = 0;
  private advancing = false;
  private peerEnded = false;
  private retiring = false;
  private awaitsHead = true;
  /** The request being read is a HEAD, so even its refusal has no body (RFC 9110 section 9.3.2). */
  private headOnly = false;

  /** The connection's deadline for its first head is already running. */
  constructor(connection: Connection, gateway: Gateway) {
    this.connection = connection;
    this.socket = connection.socket;
    this.gateway = gateway;
  }

  onData(bytes: Uint8Array): void {
    if (this.state !== "open") return;
    this.input = this.hasInput ? joinBytes([this.input.subarray(this.offset), bytes]) : bytes;
    this.offset = 0;
    this.mayTransfer = true;
    this.advance();
  }

  onDrain(): void {
    if (this.state === "closing") return this.linger();
    this.exchange?.responder?.onDrain();
    this.advance();
  }

  onEnd(): void {
    this.peerEnded = true;
    this.advance();
  }

  onClose(): void {
    this.state = "closing";
    this.exchange?.cancel("the client left");
  }

  onDeadline(): void {
    const { exchange } = this;
    if (this.state === "closing") this.socket.destroy();
    else if (this.upload ?? exchange?.transferring) this.startStallTimer();
    else if (this.socket.congested) {
      exchange?.cancel("the client stopped reading (limits.stall_seconds)");
      this.socket.reset();
    } else if (exchange !== undefined && this.hasInput && (!this.peerEnded || this.body !== undefined)) {
      this.socket.checkPeer();
      this.connection.expireIn(CHECK_SECONDS);
    } else if (exchange !== undefined && this.body === undefined) {
      // A response may stay idle for any time, so only TCP keep-alive can detect a client that has vanished.
      if (!this.peerEnded) this.socket.keepAlive();
      else if (exchange.probe()) this.connection.expireIn(PROBE_SECONDS);
    } else if (exchange !== undefined) {
      this.refuse(new ProtocolError("the request body stopped arriving (limits.stall_seconds)", 408));
    } else if (this.heads.started) {
      this.refuse(new ProtocolError("the request head took too long (limits.head_seconds)", 408));
    } else this.socket.destroy();
  }

  retire(): void {
    this.retiring = true;
    if (this.state === "closing") this.linger();
    else this.advance();
  }

  review(rules: AccessRules): undefined {
    if (this.exchange !== undefined) reviewAll([this.exchange], rules);
  }

  resumeBody(): void {
    this.bodyFlows = true;
    this.advance();
  }

  startStallTimer(): void {
    this.connection.expireIn((this.exchange ?? this.gateway).limits.stallSeconds);
  }

  canContinueAfter(exchange: Http1Exchange): boolean {
    if (this.retiring || exchange.request.method === "CONNECT") return false;
    if (this.body === undefined) return true;
    // A client that still waits for 100 Continue may or may not send its body.
    return (
      !exchange.awaitsContinue && (exchange.sink !== undefined || exchange.request.bodyLength <= MAX_SKIPPED_BYTES)
    );
  }

  exchangeEnded(exchange: Http1Exchange): void {
    this.exchange = undefined;
    this.skipped = 0;
    this.upload?.stop();
    if (!exchange.persistent) this.close(exchange.isLastInput && !this.hasInput);
    this.advance();
  }

  cut(how: "silent" | "short" | "reset"): void {
    if (how === "reset") this.socket.reset();
    else if (how === "silent" && !this.socket.congested) this.socket.destroy();
    this.close();
  }

  handOver(exchange: Exchange): UpgradedSocket {
    const { socket, peerEnded } = this;
    const early = this.input.subarray(this.offset);
    this.state = "handed over";
    this.input = NO_BYTES;
    this.connection.expireIn(Number.POSITIVE_INFINITY);
    return {
      socket,
      start: (handler) => {
        const protocol = this.connection.enterUpgrade(handler, exchange);
        if (early.length > 0) handler.onData(early);
        if (peerEnded) handler.onEnd();
        if (this.retiring) protocol.retire();
      },
    };
  }

  private get hasInput(): boolean {
    return this.offset < this.input.length;
  }

  /** Does all that the input allows. Handlers call back into it, so it loops instead of recursing. */
  private advance(): void {
    if (this.advancing) return;
    this.advancing = true;
    try {
      while (this.state === "open" && this.hasInput && this.step());
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.refuse(error);
    } finally {
      this.advancing = false;
    }
    if (this.state === "open") this.wait();
  }

  private step(): boolean {
    if (this.body !== undefined) return this.readBody(this.body);
    if (this.exchange !== undefined || this.socket.congested) return false;
    const { input, offset } = this;
    if (!this.heads.started)
      this.headOnly = input[offset] === 0x48 && latin1Text(input.subarray(offset, offset + 5)) === "HEAD ";
    const text = this.heads.read(input, offset, this.gateway.limits.headBytes);
    this.offset = this.heads.offset;
    if (text === undefined) return false;
    // Stray empty lines before a request are allowed (RFC 9112 section 2.2).
    if (text.length > 2 || ++this.emptyLines > MAX_EMPTY_LINES) this.begin(parseRequest(text, CHECKER));
    return true;
  }

  private begin(request: RequestHead): void {
    if (request.bodyLength === UNKNOWN_LENGTH) checkChunks(this.input, this.offset);
    const exchange = new Http1Exchange(this.gateway, request, this.connection.client, this);
    this.exchange = exchange;
    this.emptyLines = 0;
    this.awaitsHead = false;
    const { bodyLength } = request;
    if (bodyLength !== 0) {
      this.body = bodyLength === UNKNOWN_LENGTH ? new ChunkedDecoder() : new LengthDecoder(bodyLength);
      this.bodyFlows = false;
      exchange.awaitsContinue = expectsContinue(request);
    }
    this.gateway.handle(exchange);
  }

  private readBody(body: BodyDecoder): boolean {
    const { exchange } = this;
    const sink = exchange?.sink;
    if (exchange !== undefined && (sink === undefined || !this.bodyFlows)) return false;
    const content = body.read(this.input, this.offset);
    if (exchange === undefined) this.skipped += body.offset - this.offset;
    this.offset = body.offset;
    if (body.done) this.body = undefined;
    if (content !== undefined && sink !== undefined) this.bodyFlows = sink.onBody(content);
    if (body.done && !exchange?.done) sink?.onBodyEnd(body.trailers);
    else if (this.skipped > MAX_SKIPPED_BYTES) this.close();
    return true;
  }

  /** Decides what the connection is waiting for, and for how long. */
  private wait(): void {
    const { connection, exchange, hasInput } = this;
    if (!hasInput && this.body !== undefined && this.transferBody()) return;
    if (hasInput) this.socket.pause();
    else {
      this.input = NO_BYTES;
      this.socket.resume();
    }
    const bodyMissing = this.body !== undefined && !hasInput;
    if (exchange !== undefined && bodyMissing && this.peerEnded) exchange.cancel("the request body was cut short");
    else if (this.socket.congested) return;
    else if (exchange === undefined) this.waitForRequest();
    else if (bodyMissing && this.bodyFlows) connection.expireIn(exchange.limits.stallSeconds);
    else if (hasInput && !this.peerEnded) connection.expireIn(CHECK_SECONDS);
    else if (this.body !== undefined) connection.expireIn(Number.POSITIVE_INFINITY);
    else connection.expireIn(this.peerEnded ? PROBE_SECONDS : this.gateway.limits.idleSeconds);
  }

  private transferBody(): boolean {
    const { body, exchange } = this;
    const sink = exchange?.sink;
    if (this.upload !== undefined) return true;
    if (!this.mayTransfer || !this.bodyFlows || this.peerEnded || !isLongBody(body)) return false;
    this.upload = sink?.transferBody?.(this.socket, body.remaining, (count) => {
      this.upload = undefined;
      this.mayTransfer = false;
      body.remaining -= count;
      if (body.done) this.body = undefined;
      // The sink says when it wants more.
      this.bodyFlows = false;
      if (body.done && !exchange?.done) sink.onBodyEnd(undefined);
      if (this.state === "closing") this.socket.resume();
      else this.advance();
    });
    return this.upload !== undefined;
  }

  private waitForRequest(): void {
    const { limits } = this.gateway;
    const { started } = this.heads;
    if (this.peerEnded) this.close();
    else if (this.retiring && !started) this.connection.expireIn(LAST_REQUEST_SECONDS);
    else if (!this.awaitsHead) {
      // The time for a head runs from its first byte, and more bytes don't extend it.
      this.awaitsHead = started || this.body !== undefined;
      this.connection.expireIn(this.awaitsHead ? limits.headSeconds : limits.idleSeconds);
    }
  }

  private refuse({ status, message }: ProtocolError): void {
    const { exchange } = this;
    this.retiring = true;
    if (exchange !== undefined) {
      exchange.persistent = false;
      sendFailure(exchange, status, `The request was refused: ${message}.`, message);
      exchange.responder?.onCancel();
    } else if (this.body === undefined) {
      const text = `The request was refused: ${message}.\n`;
      const head = ResponseHead.sized(status, typedFields(PLAIN_TEXT, { Connection: "close" }), text.length);
      this.socket.writeFramed(`${head.toText()}${this.gateway.ticker.dateLine}\r\n${this.headOnly ? "" : text}`);
      this.gateway.refused(this.connection.client, status, message);
    }
    this.close();
  }

  private close(expectsNoInput = false): void {
    if (this.state !== "open") return;
    this.state = "closing";
    this.input = NO_BYTES;
    this.socket.resume();
    if (expectsNoInput) this.socket.endAndClose();
    else this.socket.end();
    this.linger();
  }

  /** Lets the client close first: input on a closed socket causes a reset, which loses output (RFC 9112 section 9.6). */
  private linger(): void {
    const { stallSeconds, idleSeconds } = this.gateway.limits;
    this.connection.expireIn(this.socket.congested ? stallSeconds : this.retiring ? SHORT_LINGER_SECONDS : idleSeconds);
  }
}
