import type { Ticker } from "../net/ticker.ts";
import type { FilePosition, Socket, SocketHandler, StartTransfer, Transfer } from "../platform/sockets.ts";
import type { Limits } from "../settings/limits.ts";
import type { Fields } from "./fields.ts";
import { statusAllowsBody } from "./framing.ts";
import type { RequestHead } from "./request.ts";
import type { ResponseHead } from "./response.ts";

/** The connection that a client came by, for what has to end with it. */
export interface ClientConnection {
  readonly closed: boolean;
  readonly remotePort: number;
  whenClosed(task: () => void): void;
  /** Lets what is under way finish, and has the client use a new connection for the rest. */
  retire(): void;
}

/** A TLS handshake in which the client was asked for a certificate. */
export interface CertificateRequest {
  readonly host: string;
  /** What it sent, in DER, its own first. It has proved that it has that one's key, and nothing more. */
  chain(): Uint8Array[];
}

export interface Client {
  readonly connection: ClientConnection;
  /** In normal form. */
  readonly address: string;
  readonly secure: boolean;
  /** The client spoke plain HTTP to a port that is for TLS only. */
  readonly misdirected: boolean;
  /** A proxy stands between us and the client. */
  readonly relayed: boolean;
  /** Set for a visitor through the tunnel: the one host that the relay sent it for, and the relay's port for TLS. */
  readonly visit: { readonly host: string; readonly securePort: number } | undefined;
  /** The host and port that the client asked a trusted proxy for. */
  readonly authority: string | undefined;
  readonly asked: CertificateRequest | undefined;
  /** Our own address on the connection, in normal form. It costs a system call. */
  reached(): string;
}

export interface BodySink {
  /** After a false, nothing more comes until `Exchange.resumeBody`. */
  onBody(bytes: Uint8Array): boolean;
  /** Only for a body that arrived whole. */
  onBodyEnd(trailers: Fields | undefined): void;
  /** The body is a stream of messages, which may pause for as long as the client answers pings. */
  readonly mayIdle?: boolean;
  /** Offers the rest of a long body straight from the client's socket. */
  readonly transferBody?: StartTransfer;
}

/** The handler's side of an exchange that does not finish at once. */
export interface Responder {
  /** A write that returned false has left. */
  onDrain(): void;
  /** The exchange is over and the handler did not end it: release everything. */
  onCancel(): void;
}

/** What a protocol needs from the server behind it. */
export interface Gateway {
  readonly limits: Limits;
  readonly ticker: Ticker;
  handle(exchange: Exchange): void;
  /** Called once for each exchange that was handled. */
  finished(exchange: Exchange): void;
  /** For a connection or a message that never became an exchange. */
  refused(client: Client, status: number, reason: string): void;
  /** Counts towards a ban. `offence` is a noun phrase, such as "a wrong password". */
  strike?(client: Client, offence: string): void;
}

/** The rules after a reload. Each method gives the reason why something under way may not go on. */
export interface AccessRules {
  forbids(exchange: Exchange, upgraded: boolean): string | undefined;
  forbidsTls(host: string, client: Client): string | undefined;
  forbidsPort(protocol: "tcp" | "udp", port: number, client: Client): string | undefined;
}

/** The owner of a connection after a `101`, a `CONNECT` or a TLS pass-through. */
export interface UpgradeHandler extends SocketHandler {
  /** Without this, a stop half-closes the connection. */
  onRetire?(): void;
  onReview?(rules: AccessRules): void;
}

/** A connection after a `101` or a `CONNECT`. */
export interface UpgradedSocket {
  readonly socket: Socket;
  /** Hands the connection's events to `handler`, beginning with those that came early. */
  start(handler: UpgradeHandler): void;
}

export type ResponseFilter = (head: ResponseHead) => ResponseHead;

/** One request and its response, whichever protocol it came through. Every call after the end is harmless. */
export abstract class Exchange {
  readonly request: RequestHead;
  client: Client;
  responder: Responder | undefined = undefined;
  /** Laid over the request's headers on the way to an app or command, so no client can forge or remove them. */
  headersForApp: Fields | undefined = undefined;
  /** The server's, or those of its route. */
  limits: Limits;
  /** Stands between the request's body and whoever reads it. */
  bodyFilter: ((sink: BodySink) => BodySink) | undefined = undefined;
  /** Read and written through a `Slot`. */
  slots: unknown[] | undefined = undefined;

  // What the log and the metrics record.
  user: string | undefined = undefined;
  /** The configured name that it was routed by. */
  domain: string | undefined = undefined;
  /** Why the request was refused, dropped or cut. */
  note: string | undefined = undefined;
  /** One of our own pages asked for it, to keep itself up to date. */
  background = false;
  startedAt = 0;
  /** When the head left, for a response that went on after that. */
  answeredAt: number | undefined = undefined;
  status = 0;
  bytesSent = 0;

  done = false;
  readonly gateway: Gateway;
  /** Laid over whatever response is sent. It may be shared, so it is replaced and never changed. */
  private extra: Fields | undefined = undefined;
  private filters: readonly ResponseFilter[] | undefined = undefined;
  /** The head waits here, so that it can leave with the first of the body. */
  private unsent: ResponseHead | undefined = undefined;
  protected bodyless = false;

  constructor(gateway: Gateway, request: RequestHead, client: Client) {
    this.gateway = gateway;
    this.limits = gateway.limits;
    this.request = request;
    this.client = client;
  }

  /** Whether any of the final response has left. */
  get committed(): boolean {
    return this.status !== 0 && this.unsent === undefined;
  }

  /** Whether the bytes that were written are no longer in use, so that the writer can fill them again. */
  releaseWrites(): boolean {
    return false;
  }

  /** How much is worth reading for the next write. More would only wait in memory. */
  get room(): number {
    return Number.POSITIVE_INFINITY;
  }

  /** True between a write that returned false and `onDrain`. */
  abstract get congested(): boolean;
  protected abstract receiveBody(sink: BodySink): void;
  abstract resumeBody(): void;
  /** Sends an interim response. A 100 leaves at most once, and only for a client that waits for it. */
  abstract inform(head: ResponseHead): void;
  protected abstract transmit(
    head: ResponseHead | undefined,
    bytes: Uint8Array | undefined,
    last: boolean,
    trailers: Fields | undefined,
  ): boolean;
  /** Ends the exchange so that the client can't take the response for whole. */
  protected abstract cut(): void;
  /** Called once, after the exchange has ended in any way. */
  protected abstract release(): void;

  /** Starts the flow of the request body. */
  readBody(sink: BodySink): void {
    this.receiveBody(this.bodyFilter?.(sink) ?? sink);
  }

  addHeaders(fields: Fields): void {
    this.extra = this.extra === undefined ? fields : this.extra.overlaid(fields);
  }

  addHeadersForApp(fields: Fields): void {
    this.headersForApp =
      this.headersForApp
        ?.copy()
        .remove((key) => fields.has(key))
        .addAll(fields) ?? fields;
  }

  /** Each filter runs once, on whatever response is sent, after the added headers. */
  addFilter(filter: ResponseFilter): void {
    if (this.filters === undefined) this.filters = [filter];
    else if (!this.filters.includes(filter)) this.filters = [...this.filters, filter];
  }

  /** Nothing leaves until `write`, `flush` or `end`; until then, another head may replace this one. */
  respond(head: ResponseHead): void {
    if (this.done) return;
    this.status = head.status;
    this.bodyless = this.request.method === "HEAD" || !statusAllowsBody(head.status);
    // A 426 must have an Upgrade, except in HTTP/2, which forbids it (RFC 9113 section 8.2.2).
    const fit = head.status === 426 && this.request.version === "2" ? head.without("upgrade") : head;
    this.unsent =
      this.extra === undefined ? fit : fit.with(head.status < 400 ? this.extra : withoutCaching(this.extra));
    if (this.filters !== undefined) for (const filter of this.filters) this.unsent = filter(this.unsent);
  }

  flush(): void {
    if (this.unsent !== undefined) this.write(undefined);
  }

  /** Returns false when the handler must wait for `onDrain`. */
  write(bytes: Uint8Array | undefined): boolean {
    if (this.done) return false;
    if (this.unsent !== undefined) this.answeredAt = this.gateway.ticker.clock.elapsed();
    return this.transmit(this.takeHead(), this.count(bytes), false, undefined);
  }

  end(bytes?: Uint8Array, trailers?: Fields): void {
    if (this.done) return;
    this.transmit(this.takeHead(), this.count(bytes), true, trailers);
    this.finish();
  }

  send(head: ResponseHead, body?: Uint8Array): void {
    this.respond(head);
    this.end(body);
  }

  get sendsFiles(): boolean {
    return false;
  }

  /** As `NetworkSocket.sendFile`, in a protocol that can do it. */
  sendFile(_source: FilePosition, _length: number): number {
    return 0;
  }

  /** Sends more of the body as `Socket.transfer` does, in a protocol that can do it. */
  transfer(_source: FilePosition | Socket, _length: number, _onOver: (count: number) => void): Transfer | undefined {
    return undefined;
  }

  /** Sends `head` and gives up the connection, in a protocol that can. The exchange ends. */
  upgrade(_head: ResponseHead): UpgradedSocket | undefined {
    return undefined;
  }

  /** Ends the exchange with the error code by which its app did (RFC 9113 section 7), in a protocol that can. */
  relayReset(_code: number, _note: string): void {}

  /** Cuts the response short; if none has begun, the client gets no byte. */
  abort(note: string): void {
    if (this.done) return;
    this.note = note;
    if (!this.committed) this.status = 0;
    this.cut();
    this.finish();
  }

  /** As `abort`, for anyone but the handler. */
  cancel(note: string): void {
    if (this.done) return;
    this.abort(note);
    this.responder?.onCancel();
  }

  protected finish(): void {
    if (this.done) return;
    this.done = true;
    this.gateway.finished(this);
    this.release();
  }

  protected takeHead(): ResponseHead | undefined {
    const head = this.unsent;
    this.unsent = undefined;
    return head;
  }

  private count(bytes: Uint8Array | undefined): Uint8Array | undefined {
    if (bytes === undefined || bytes.length === 0 || this.bodyless) return undefined;
    this.bytesSent += bytes.length;
    return bytes;
  }
}

/** Long caching is meant for a route's files. A 404 during a deploy would otherwise be kept as long. */
function withoutCaching(extra: Fields): Fields {
  const caches = /max-age=0*[1-9]|immutable/i.test(extra.get("cache-control") ?? "");
  return caches ? extra.copy().remove((key) => key === "cache-control") : extra;
}
