import { reviewAll } from "../http/connection.ts";
import type { AccessRules, Client, Exchange, Gateway } from "../http/exchange.ts";
import { seemsRelayed } from "../http/header-roles.ts";
import { PLAIN_TEXT, typedFields } from "../http/pages.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import { RequestChecker } from "../http/request.ts";
import { ResponseHead } from "../http/response.ts";
import { FROM_PAGE_SOCKET } from "../http/sign-in.ts";
import type { WebSocketHandler } from "./api.ts";
import type { CarryingSocket } from "./carried-exchange.ts";
import { CarriedExchange } from "./carried-exchange.ts";
import { readCarriedRequest } from "./carried-request.ts";
import type { WebSocketConnection } from "./connection.ts";
import { CloseCode } from "./frames.ts";
import {
  type HeaderList,
  type Hello,
  readUint32,
  Type,
  WireError,
  type WireFrame,
  wireFrames,
  wireHeader,
} from "./wire.ts";

/** A frame that holds JSON, as Latin-1 text. Escaping all but ASCII makes that the same as UTF-8. */
function jsonFrame(type: number, id: number, value: object): string {
  const json = JSON.stringify(value).replace(
    /[\x7f-\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
  return wireHeader(type, id, json.length) + json;
}

/** The protocol for HTTP over WebSocket: each request on the socket becomes an ordinary exchange. */
export class Carrier implements WebSocketHandler, CarryingSocket {
  readonly gateway: Gateway;
  congested = false;
  private readonly socket: WebSocketConnection;
  private readonly opening: Exchange;
  private readonly client: Client;
  private readonly lendsCredentials: boolean;
  private readonly fromBrowser: boolean;
  private readonly parser = new RequestChecker();
  private readonly exchanges = new Map<number, CarriedExchange>();
  private lastId = 0;
  private retiring = false;

  constructor(socket: WebSocketConnection, opening: Exchange, lendsCredentials: boolean) {
    this.socket = socket;
    this.opening = opening;
    this.gateway = opening.gateway;
    // The headers that showed a proxy are on the handshake alone.
    this.client = { ...opening.client, relayed: seemsRelayed(opening) };
    this.lendsCredentials = lendsCredentials;
    this.fromBrowser = opening.request.fields.has("origin");
  }

  open(): void {
    const { socketRequests, messageBytes } = this.gateway.limits;
    this.send(jsonFrame(Type.hello, 0, { requests: socketRequests, message: messageBytes } satisfies Hello), undefined);
  }

  message(_socket: unknown, message: string | Uint8Array): void {
    if (typeof message === "string") return this.fail(CloseCode.unsupported, "messages must be binary");
    try {
      for (const frame of wireFrames(message)) this.receive(frame);
    } catch (error) {
      if (!(error instanceof WireError)) throw error;
      this.fail(CloseCode.protocol, error.message);
    }
  }

  drain(): void {
    this.congested = false;
    // Each one that gets a turn goes to the back, so that no download can starve the others.
    for (const [id, exchange] of [...this.exchanges]) {
      if (this.congested) return;
      if (!this.exchanges.delete(id)) continue;
      this.exchanges.set(id, exchange);
      exchange.onRoom();
    }
  }

  close(): void {
    for (const exchange of this.exchanges.values()) exchange.stop("the client left");
  }

  review(rules: AccessRules): void {
    reviewAll(this.exchanges.values(), rules);
  }

  /** Lets the requests under way finish first. */
  retire(): void {
    this.retiring = true;
    if (this.exchanges.size === 0) this.socket.goAway();
  }

  send(before: string, bytes: Uint8Array | undefined, after = ""): void {
    if (!this.socket.sendParts(before, bytes, after)) this.congested = true;
  }

  describe(id: number, { status, reason, fields, dated }: ResponseHead): string {
    const headers: HeaderList = dated ? [] : [["Date", this.gateway.ticker.date]];
    // A browser keeps cookies from scripts, and would not store these anyway.
    fields.forEach(
      (name, value, key) => void ((key === "set-cookie" && this.fromBrowser) || headers.push([name, value])),
    );
    return jsonFrame(Type.response, id, { status, reason, headers });
  }

  cancel(id: number): void {
    if (this.exchanges.has(id)) this.send(wireHeader(Type.cancel, id, 0), undefined);
    this.forget(id);
  }

  forget(id: number): void {
    const exchange = this.exchanges.get(id);
    if (exchange === undefined) return;
    this.exchanges.delete(id);
    this.gateway.ticker.forget(exchange);
    if (this.retiring) this.retire();
  }

  private fail(code: number, reason: string): void {
    this.socket.close(code, reason);
    this.close();
  }

  private receive({ type, id, payload }: WireFrame): void {
    if (type === Type.request) return this.begin(id, payload);
    if (type < Type.data || type > Type.credit) throw new WireError("a frame has an unknown type");
    // The client may have sent this frame before it learnt that the request had ended.
    const exchange = this.exchanges.get(id);
    if (type === Type.data) exchange?.onData(payload);
    else if (type === Type.end) exchange?.onEnd();
    else if (type === Type.credit) exchange?.onCredit(readUint32(payload, 0));
    else {
      this.forget(id);
      exchange?.stop("the client cancelled");
    }
  }

  private begin(id: number, payload: Uint8Array): void {
    if (id <= this.lastId) throw new WireError("request ids must rise");
    this.lastId = id;
    try {
      if (this.retiring) throw new ProtocolError("the server is stopping", 503);
      if (this.exchanges.size >= this.gateway.limits.socketRequests) {
        throw new ProtocolError("too many requests at once (limits.socket_requests)", 503);
      }
      const { request, hasBody } = readCarriedRequest(payload, this.opening, this.parser, this.lendsCredentials);
      const exchange = new CarriedExchange(this, id, request, this.client, hasBody);
      FROM_PAGE_SOCKET.set(exchange, this.fromBrowser);
      this.exchanges.set(id, exchange);
      this.gateway.ticker.watch(exchange);
      this.gateway.handle(exchange);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.refuse(id, error);
    }
  }

  private refuse(id: number, { status, message }: ProtocolError): void {
    const text = `The request was refused: ${message}.\n`;
    const head = this.describe(id, ResponseHead.sized(status, typedFields(PLAIN_TEXT), text.length));
    this.send(head + wireHeader(Type.data, id, text.length) + text + wireHeader(Type.end, id, 0), undefined);
    this.gateway.refused(this.client, status, message);
  }
}
