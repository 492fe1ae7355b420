import { type BodySink, type Client, Exchange, type Gateway, type UpgradedSocket } from "../http/exchange.ts";
import type { Fields } from "../http/fields.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { expectsContinue, type RequestHead } from "../http/request.ts";
import { CONTINUE, type ResponseHead } from "../http/response.ts";
import type { FilePosition, NetworkSocket, Socket, Transfer } from "../platform/sockets.ts";
import { chunkStart, lastChunk } from "./body-decoder.ts";
import { persists } from "./connection-rules.ts";

const MAX_PROBES = 3;

/** What an exchange needs from the connection that carries it. */
export interface ExchangeHost {
  readonly socket: NetworkSocket;
  resumeBody(): void;
  /** Gives the client `limits.stall_seconds` to read the pending output. */
  startStallTimer(): void;
  canContinueAfter(exchange: Http1Exchange): boolean;
  exchangeEnded(exchange: Http1Exchange): void;
  cut(how: "silent" | "short" | "reset"): void;
  handOver(exchange: Exchange): UpgradedSocket;
}

/** Writes one response in HTTP/1.1 framing. */
export class Http1Exchange extends Exchange {
  /** Whether the connection may carry another request. */
  persistent: boolean;
  /** The client has said that this is its last request, and it has no body. */
  readonly isLastInput: boolean;
  /** The client holds its body back until it sees a 100. */
  awaitsContinue = false;
  sink: BodySink | undefined = undefined;
  private readonly connection: ExchangeHost;
  private readonly socket: NetworkSocket;
  private chunked = false;
  private endsByClosing = false;
  private probes = 0;
  /** How many bytes of the next status line `probe` has already sent. */
  private sentAhead = 0;
  private zeroAhead = false;
  /** Set while the body is being sent by another thread. */
  transferring: Transfer | undefined = undefined;

  constructor(gateway: Gateway, request: RequestHead, client: Client, connection: ExchangeHost) {
    super(gateway, request, client);
    this.connection = connection;
    this.socket = connection.socket;
    this.persistent = persists(request.fields.get("connection"), request.version === "1.0");
    this.isLastInput =
      !this.persistent && request.bodyLength === 0 && (request.method === "GET" || request.method === "HEAD");
  }

  get congested(): boolean {
    return this.socket.congested;
  }

  override releaseWrites(): boolean {
    return this.socket.buffered === 0;
  }

  protected receiveBody(sink: BodySink): void {
    if (this.done) return;
    if (this.request.bodyLength === 0) return sink.onBodyEnd(undefined);
    this.sink = sink;
    this.resumeBody();
  }

  resumeBody(): void {
    if (!this.done) this.connection.resumeBody();
  }

  inform(head: ResponseHead): void {
    if (this.done || this.committed || this.request.version === "1.0") return;
    if (head.status === 100) {
      if (!this.awaitsContinue) return;
      this.awaitsContinue = false;
      this.connection.resumeBody();
    }
    this.socket.writeFramed(`${this.startOf(head)}\r\n`);
  }

  override get sendsFiles(): boolean {
    return this.socket.sendsFiles;
  }

  override sendFile(source: FilePosition, length: number): number {
    this.flush();
    const sent = this.done ? 0 : this.socket.sendFile(source, length);
    this.bytesSent += sent;
    if (this.socket.congested) this.connection.startStallTimer();
    return sent;
  }

  override transfer(
    source: FilePosition | Socket,
    length: number,
    onOver: (count: number) => void,
  ): Transfer | undefined {
    if (!this.sendsFiles) return undefined;
    this.flush();
    if (this.done || this.chunked || this.bodyless) return undefined;
    this.transferring = this.socket.transfer?.(source, length, (count) => {
      this.transferring = undefined;
      if (!this.done) this.bytesSent += count;
      this.connection.startStallTimer();
      onOver(count);
    });
    return this.transferring;
  }

  override upgrade(head: ResponseHead): UpgradedSocket | undefined {
    if (this.done) return undefined;
    // RFC 9110 section 7.8.
    if (head.status === 101 && expectsContinue(this.request)) this.socket.writeFramed(`${this.startOf(CONTINUE)}\r\n`);
    this.respond(head);
    this.socket.writeFramed(`${this.startOf(this.takeHead() ?? head)}\r\n`);
    const upgraded = this.connection.handOver(this);
    this.finish();
    return upgraded;
  }

  /**
   * A client that half-closed and one that left look the same until we write.
   * This sends one byte that the response would begin with anyway (or a chunk
   * size's leading zero), which a closed socket answers with a reset.
   */
  probe(): boolean {
    if (this.probes++ >= MAX_PROBES) return false;
    if (!this.committed) this.socket.writeFramed("HTTP".charAt(this.sentAhead++));
    else if (this.chunked) {
      this.zeroAhead = true;
      this.socket.writeFramed("0");
    }
    return true;
  }

  protected transmit(
    head: ResponseHead | undefined,
    bytes: Uint8Array | undefined,
    last: boolean,
    trailers: Fields | undefined,
  ): boolean {
    let before = head === undefined ? "" : this.render(head);
    let after = "";
    if (this.chunked) {
      if (bytes !== undefined) {
        before += chunkStart(bytes.length);
        after = "\r\n";
        this.zeroAhead = false;
      }
      if (last) after += lastChunk(trailers);
    }
    const flowing = this.socket.writeFramed(before, bytes, after);
    if (!flowing) this.connection.startStallTimer();
    return flowing;
  }

  protected cut(): void {
    this.transferring?.stop();
    this.bytesSent += this.transferring?.sent ?? 0;
    // `probe` has sent a "0", which lax clients would read as the last chunk. This makes it "01".
    if (this.zeroAhead) this.socket.writeFramed(chunkStart(1));
    this.persistent = false;
    this.connection.cut(!this.committed ? "silent" : this.endsByClosing ? "reset" : "short");
  }

  protected release(): void {
    this.connection.exchangeEnded(this);
  }

  private render(head: ResponseHead): string {
    const legacy = this.request.version === "1.0";
    let text = this.startOf(head);
    // RFC 9110 section 7.8.
    if (head.status === 426 && head.fields.has("upgrade")) text += "Connection: Upgrade\r\n";
    if (!head.dated) text += this.gateway.ticker.dateLine;
    if (head.length === UNKNOWN_LENGTH && !this.bodyless) {
      this.endsByClosing = legacy;
      this.chunked = !legacy;
      if (this.chunked) text += "Transfer-Encoding: chunked\r\n";
    }
    if (this.endsByClosing || !this.connection.canContinueAfter(this)) this.persistent = false;
    if (!this.persistent) return `${text}Connection: close\r\n\r\n`;
    return legacy ? `${text}Connection: keep-alive\r\n\r\n` : `${text}\r\n`;
  }

  private startOf(head: ResponseHead): string {
    if (this.sentAhead === 0) return head.toText();
    const rest = head.toText().slice(this.sentAhead);
    this.sentAhead = 0;
    return rest;
  }
}
