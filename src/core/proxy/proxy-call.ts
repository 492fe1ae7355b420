import { errorText } from "../errors.ts";
import type { BodySink, Exchange, Responder } from "../http/exchange.ts";
import type { Fields } from "../http/fields.ts";
import { statusAllowsBody, UNKNOWN_LENGTH } from "../http/framing.ts";
import { isHopByHop } from "../http/header-roles.ts";
import { sendFailure } from "../http/pages.ts";
import { upgradeOffer } from "../http/request.ts";
import { CONTINUE } from "../http/response.ts";
import { chunkStart, lastChunk } from "../http1/body-decoder.ts";
import type { ParsedResponse } from "../http1/response-parser.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Socket } from "../platform/sockets.ts";
import { joinBytes } from "../text/bytes.ts";
import type { App } from "./app.ts";
import type { UpstreamLoad } from "./context.ts";
import { DecodedBody } from "./decoded-body.ts";
import type { Failure } from "./dial.ts";
import { forwardedLines, forwardedTrailers, hopByHopOf, relayedHead } from "./forwarding.ts";
import { hasLocation, hostSeenByApp, rewriteLocations } from "./locations.ts";
import { answerAsLastHop, countHop } from "./max-forwards.ts";
import { bindsConnection } from "./reserved-connections.ts";
import { splice } from "./splice.ts";
import type { Upstream } from "./upstream.ts";
import type { OpenEvents, ResponseReader, UpstreamConnection } from "./upstream-connection.ts";

/** How long an app may take to accept or refuse an announced body before we invite it ourselves. */
const CONTINUE_MS = 250;

const WHAT_FAILED: Readonly<Record<Failure["phase"], string>> = {
  connect: "could not be reached",
  handshake: "did not complete a TLS handshake that Portico can trust",
  response: "did not send a valid answer",
};

/** One request on its way to an app and back: connect, send, relay. */
export class ProxyCall implements Responder, BodySink, OpenEvents, ResponseReader {
  readonly method: string;
  private readonly exchange: Exchange;
  private readonly app: App;
  private readonly host: string;
  private readonly upgrade: string | undefined;
  private readonly target: string;
  private readonly prefix: string | undefined;
  /** Tells the response's fields that stay here, in its trailers too. */
  private hopByHop = isHopByHop;
  private upstream: Upstream;
  private tried: Upstream[] | undefined = undefined;
  private over = false;
  private connection: UpstreamConnection | undefined = undefined;
  private stopWaiting: Cancel | undefined = undefined;
  private decoded: DecodedBody | undefined = undefined;
  /** Set while an accepted upgrade waits for the end of the request's body. */
  private finishSwitch: (() => void) | undefined = undefined;

  constructor(exchange: Exchange, app: App, target: string, host: string, prefix?: string) {
    const offer = upgradeOffer(exchange.request);
    this.method = exchange.request.method;
    this.exchange = exchange;
    this.app = app;
    this.host = host;
    // A pipe that carries HTTP/2 would let requests reach the app without being routed.
    this.upgrade = offer !== undefined && /\bh2c?\b/i.test(offer) ? undefined : offer;
    this.target = target;
    this.prefix = prefix;
    this.upstream = app.reservedFor(exchange.client) ?? (app.choose() as Upstream);
  }

  start(): void {
    if (!countHop(this.exchange.request)) return answerAsLastHop(this.exchange);
    this.exchange.responder = this;
    this.upstream.load.active++;
    this.connect(true);
  }

  onOpen(connection: UpstreamConnection): void {
    const { exchange } = this;
    this.stopWaiting = undefined;
    this.connection = connection;
    connection.assign(this);
    if (bindsConnection(exchange.request.fields.get("authorization"))) connection.owner = exchange.client;
    let head = `${this.method} ${this.target} HTTP/1.1\r\n${forwardedLines(exchange, this.host, this.prefix)}`;
    if (this.sendsChunks) head += "Transfer-Encoding: chunked\r\n";
    if (this.upgrade !== undefined) head += `Connection: Upgrade\r\nUpgrade: ${this.upgrade}\r\n`;
    connection.socket.writeFramed(`${head}\r\n`);
    if (exchange.request.bodyLength === 0) return this.onBodyEnd(undefined);
    if (exchange.request.fields.get("expect") !== undefined) {
      this.stopWaiting = this.app.context.platform.clock.after(CONTINUE_MS, () => exchange.inform(CONTINUE));
    }
    exchange.readBody(this);
  }

  onBody(bytes: Uint8Array): boolean {
    const { connection } = this;
    if (connection === undefined) return true;
    const flowing = this.sendsChunks
      ? connection.socket.writeFramed(chunkStart(bytes.length), bytes, "\r\n")
      : connection.socket.write(bytes);
    connection.awaitApp(!flowing);
    return flowing;
  }

  onWritable(): void {
    this.connection?.awaitApp(this.connection.requestSent);
    this.exchange.resumeBody();
  }

  onBodyEnd(trailers: Fields | undefined): void {
    const { connection } = this;
    if (connection === undefined) return;
    if (this.sendsChunks)
      connection.socket.writeFramed(lastChunk(trailers && forwardedTrailers(this.exchange.request.fields, trailers)));
    connection.requestSent = true;
    connection.awaitApp(true);
    this.finishSwitch?.();
  }

  onInterim(response: ParsedResponse): void {
    this.exchange.inform(relayedHead(response));
  }

  onSwitch(response: ParsedResponse, socket: Socket, early: Uint8Array): void {
    // The rest of a sized body is the same bytes in the pipe, but our chunks are not the client's.
    if (!this.sendsChunks || this.connection?.requestSent || this.upgrade === undefined)
      return this.join(response, socket, early);
    const received = [early];
    let ended = false;
    socket.pause();
    socket.handler = {
      onData: (bytes) => void received.push(bytes),
      onDrain: () => this.exchange.resumeBody(),
      onEnd() {
        ended = true;
      },
      onClose: () => this.giveUp({ phase: "response", timedOut: false, note: `${this.upstream.label}: it hung up` }),
    };
    this.finishSwitch = () => {
      this.join(response, socket, joinBytes(received));
      if (ended) socket.handler.onEnd();
    };
  }

  private join(response: ParsedResponse, socket: Socket, early: Uint8Array): void {
    this.connection = undefined;
    this.stopWaiting?.();
    socket.resume();
    const protocol = response.fields.get("upgrade") ?? this.upgrade ?? "";
    const head = relayedHead(response);
    head.fields.add("Connection", "Upgrade").add("Upgrade", protocol);
    const tunnel = this.upgrade === undefined ? undefined : this.exchange.upgrade(head);
    if (tunnel === undefined) {
      socket.destroy();
      this.giveUp({
        phase: "response",
        timedOut: false,
        note: `${this.upstream.label}: it switched protocols unasked`,
      });
      return;
    }
    const client = splice(tunnel.socket, socket, this.app, releaser(this.upstream.load));
    if (early.length > 0) socket.handler.onData(early);
    tunnel.start(client);
  }

  onResponse(response: ParsedResponse): void {
    const { exchange } = this;
    const { status, fields, coding } = response;
    const connection = this.connection as UpstreamConnection;
    if (status === 400) this.upstream.forgetPlainHttp();
    if (status === 401 && bindsConnection(fields.get("www-authenticate"))) connection.owner = exchange.client;
    if (hasLocation(fields)) {
      const { host, app, prefix } = this;
      const secure = connection.tlsName !== undefined;
      rewriteLocations(fields, { exchange, host, app, prefix, secure, address: connection.address });
    }
    if (coding !== undefined && this.method !== "HEAD" && statusAllowsBody(status)) {
      const note = (error: unknown): string => `${this.upstream.label}: its ${coding} is damaged (${errorText(error)})`;
      this.decoded = new DecodedBody(exchange, coding, {
        onRoom: () => this.connection?.socket.resume(),
        onFailure: (error) => this.giveUp({ phase: "response", timedOut: false, note: note(error) }),
      });
    }
    this.hopByHop = hopByHopOf(response.fields);
    // The runtimes' HTTP/2 can't send a status past 599, which is to be taken for a 5xx (RFC 9110 section 15).
    const unfit = response.status > 599 && this.exchange.request.version === "2";
    this.exchange.respond(relayedHead(unfit ? { ...response, status: 502 } : response, this.hopByHop));
  }

  onContent(bytes: Uint8Array): void {
    this.decoded?.write(bytes);
    if (this.decoded !== undefined || !this.exchange.write(bytes)) this.connection?.socket.pause();
  }

  onCaughtUp(): void {
    this.exchange.flush();
  }

  onDrain(): void {
    if (this.decoded !== undefined) this.decoded.onDrain();
    else this.connection?.socket.resume();
  }

  onComplete(last: Uint8Array | undefined, trailers: Fields | undefined): void {
    this.connection = undefined;
    this.release();
    (this.decoded ?? this.exchange).end(last, trailers?.remove(this.hopByHop));
  }

  onBroken(failure: Failure, stale: boolean): void {
    this.connection = undefined;
    if (stale && this.replayable) this.connect(false);
    else if (this.replayable && !failure.timedOut && !this.answered) this.onFailure(failure);
    else this.giveUp(failure);
  }

  /** Nothing has been sent, or nothing that can't be sent again, so another address may have the request. */
  onFailure(failure: Failure): void {
    const { upstream } = this;
    this.tried = [...(this.tried ?? []), upstream];
    if (failure.phase !== "response") upstream.health.report(failure.note);
    const next = this.app.choose(this.tried);
    if (next === undefined) return this.giveUp(failure);
    upstream.forgetPlainHttp();
    upstream.load.active--;
    next.load.active++;
    this.upstream = next;
    this.connect(true);
  }

  private giveUp({ phase, timedOut, note }: Failure): void {
    this.onCancel();
    this.upstream.forgetPlainHttp();
    const what = timedOut ? "did not answer in time" : WHAT_FAILED[phase];
    const detail = `Portico is working, but the app behind ${this.host} ${what}. Portico's log has the details.`;
    sendFailure(this.exchange, timedOut ? 504 : 502, detail, note);
  }

  onCancel(): void {
    this.release();
    this.decoded?.cancel();
    this.connection?.close();
    this.connection = undefined;
  }

  private release(): void {
    this.stopWaiting?.();
    if (!this.over) this.upstream.load.active--;
    this.over = true;
  }

  private get answered(): boolean {
    return this.exchange.status !== 0;
  }

  private get sendsChunks(): boolean {
    return this.exchange.request.bodyLength === UNKNOWN_LENGTH;
  }

  /** The app may have acted on a request that it never answered, so only safe ones go twice (RFC 9110 section 9.2). */
  private get replayable(): boolean {
    const { method } = this;
    return this.exchange.request.bodyLength === 0 && (method === "GET" || method === "HEAD" || method === "OPTIONS");
  }

  private connect(reuse: boolean): void {
    const tlsName = this.upstream.tlsName(this.exchange.client.secure, hostSeenByApp(this.exchange) ?? this.host);
    const idle = reuse ? this.upstream.takeIdle(tlsName, this.exchange.client, this.replayable) : undefined;
    if (idle !== undefined) this.onOpen(idle);
    else this.stopWaiting = this.upstream.open(tlsName, this);
  }
}

// Made out here, so that a pipe does not keep its whole request in memory.
function releaser(load: UpstreamLoad): () => void {
  return () => void load.active--;
}
