import { errorText } from "../errors.ts";
import type { Accepted, Protocol } from "../http/connection.ts";
import { reviewAll } from "../http/connection.ts";
import type { AccessRules, Gateway } from "../http/exchange.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import type { RequestHead } from "../http/request.ts";
import { Budget } from "../http2/budget.ts";
import { FieldName, HeaderField } from "../http2/hpack/field.ts";
import { RequestReader, readRequest } from "../http2/messages.ts";
import { normalAddress } from "../net/addresses.ts";
import type { HeaderPairs, QuicConnection, QuicConnectionHandler, QuicStream } from "../platform/quic.ts";
import { H3_ERROR } from "../platform/quic.ts";
import { Http3Exchange } from "./exchange.ts";

const CHECK_SECONDS = 1;
const MAX_KNOWN_NAMES = 500;
const names = new Map<string, FieldName>();

function nameOf(key: string): FieldName {
  const name = names.get(key) ?? new FieldName(key);
  if (names.size < MAX_KNOWN_NAMES && key.length < 50) names.set(key, name);
  return name;
}

export interface Http3Gateway extends Gateway {
  /** Judges a connection whose client has another address now, and ends what that may not have. */
  rescreen(connection: Accepted): void;
}

/** One HTTP/3 connection. Its messages follow the rules of HTTP/2 (RFC 9114 section 4), so they are read by that code. */
export class Http3Protocol implements Protocol, QuicConnectionHandler {
  private readonly connection: Accepted<QuicConnection>;
  private readonly gateway: Http3Gateway;
  private readonly reader = new RequestReader("3");
  private readonly exchanges = new Set<Http3Exchange>();
  private readonly resets: Budget;
  private idleSince: number;

  constructor(connection: Accepted<QuicConnection>, gateway: Http3Gateway) {
    this.connection = connection;
    this.gateway = gateway;
    this.resets = new Budget(gateway.ticker, 1000, 100, "too many streams were reset");
    this.idleSince = gateway.ticker.now;
    connection.protocol = this;
    connection.socket.handler = this;
    connection.expireIn(CHECK_SECONDS);
    connection.whenClosed(() => {
      for (const exchange of this.exchanges) exchange.cancel("the client left");
    });
  }

  onRequest(stream: QuicStream, headers: HeaderPairs): void {
    const { gateway, connection } = this;
    try {
      const exchange = new Http3Exchange(gateway, stream, this.read(headers), connection.client, this.onOver);
      this.exchanges.add(exchange);
      gateway.handle(exchange);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      const { status, message } = error;
      gateway.refused(connection.client, status === 400 ? 0 : status, message);
      if (status === 400) stream.reset(H3_ERROR.message);
      else stream.sendHead([[":status", String(status)]], true);
      this.countReset();
    }
  }

  onMoved(): void {
    const { connection } = this;
    const address = normalAddress(connection.socket.remoteAddress) ?? "";
    const earlier = connection.client;
    if (address === earlier.address) return;
    connection.client = { ...earlier, address };
    for (const exchange of this.exchanges) if (exchange.client === earlier) exchange.client = connection.client;
    this.gateway.rescreen(connection);
  }

  onDeadline(): void {
    const { now } = this.gateway.ticker;
    for (const exchange of this.exchanges)
      if (now - (exchange.waitingSince ?? now) > exchange.limits.stallSeconds * 1000)
        exchange.giveUp("the client neither read nor sent (limits.stall_seconds)");
    if (this.exchanges.size === 0 && now - this.idleSince > this.gateway.limits.idleSeconds * 1000)
      this.connection.socket.destroy();
    else this.connection.expireIn(CHECK_SECONDS);
  }

  retire(): void {
    this.connection.socket.end();
  }

  review(rules: AccessRules): undefined {
    reviewAll(this.exchanges, rules);
  }

  private read(headers: HeaderPairs): RequestHead {
    const list = headers.map(([key, value]) => new HeaderField(nameOf(key), value));
    if (list.reduce((sum, { size }) => sum + size, 0) > this.gateway.limits.headBytes)
      throw new ProtocolError("the head is too large", 431);
    const method = list.find(({ key }) => key === ":method")?.value;
    if (method === "CONNECT") throw new ProtocolError("CONNECT needs HTTP/1.1 or HTTP/2", 501);
    // The runtime does not say whether the stream ended with its head.
    const ends = (method === "GET" || method === "HEAD") && !list.some(({ key }) => key === "content-length");
    return readRequest(list, ends, this.reader).head;
  }

  private readonly onOver = (exchange: Http3Exchange, wasCut: boolean): void => {
    this.exchanges.delete(exchange);
    this.idleSince = this.gateway.ticker.now;
    if (wasCut && !this.connection.closed) this.countReset();
  };

  private countReset(): void {
    try {
      this.resets.spend();
    } catch (error) {
      this.gateway.refused(this.connection.client, 0, `HTTP/3: ${errorText(error)}`);
      this.connection.socket.destroy();
    }
  }
}
