import { errorText } from "../errors.ts";
import type { BodySink, Client, Exchange, Responder } from "../http/exchange.ts";
import type { Fields } from "../http/fields.ts";
import { statusAllowsBody, UNKNOWN_LENGTH } from "../http/framing.ts";
import { isHopByHop } from "../http/header-roles.ts";
import { sendAppDown } from "../http/pages.ts";
import { isGrpc, upgradeOffer } from "../http/request.ts";
import { CONTINUE } from "../http/response.ts";
import type { ParsedResponse } from "../http1/response-parser.ts";
import { ERROR } from "../http2/errors.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Socket, StartTransfer, Transfer } from "../platform/sockets.ts";
import { joinBytes } from "../text/bytes.ts";
import type { App } from "./app.ts";
import type { Channel, OpenEvents, OutgoingHead, ResponseReader } from "./channel.ts";
import type { UpstreamLoad } from "./context.ts";
import { DecodedBody } from "./decoded-body.ts";
import type { Failure, Visitor } from "./dial.ts";
import {
  fileToSend,
  forwardedFields,
  forwardedLines,
  forwardedTrailers,
  hopByHopOf,
  relayedHead,
} from "./forwarding.ts";
import { hasLocation, hostSeenByApp, rewriteLocations } from "./locations.ts";
import { answerAsLastHop, countHop } from "./max-forwards.ts";
import { bindsConnection } from "./reserved-connections.ts";
import { splice } from "./splice.ts";
import type { Upstream } from "./upstream.ts";

/** How long an app may take to accept or refuse an announced body before we send the 100 ourselves. */
const CONTINUE_MS = 250;

/** An HTTP/2 app can refuse a stream on any connection, however new. */
const MAX_RETRIES = 2;
/** How long the head waits to learn whether a body of unknown length is empty. Many small servers can't read chunks. */
const FIRST_BYTE_MS = 500;

const WHAT_FAILED: Readonly<Record<Failure["phase"], string>> = {
  connect: "could not be reached",
  handshake: "did not complete a TLS handshake that Portico can trust",
  response: "did not send a valid answer",
};

/** One request on its way to an app and back: connect, send, relay. */
export class ProxyCall implements Responder, BodySink, OpenEvents, OutgoingHead, ResponseReader {
  readonly method: string;
  private readonly exchange: Exchange;
  private readonly app: App;
  readonly host: string;
  readonly upgrade: string | undefined;
  readonly target: string;
  bodyLength: number;
  private readonly prefix: string | undefined;
  /** Tells the response's hop-by-hop fields, which are removed from its trailers too. */
  private hopByHop = isHopByHop;
  private upstream: Upstream;
  private tried: Upstream[] | undefined = undefined;
  private retries = 0;
  private over = false;
  private channel: Channel | undefined = undefined;
  private headSent = false;
  private usesHttp2 = false;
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
    this.bodyLength = exchange.request.bodyLength;
    this.prefix = prefix;
    this.upstream = app.reservedFor(exchange.client) ?? (app.choose() as Upstream);
  }

  start(): void {
    if (!countHop(this.exchange.request)) return answerAsLastHop(this.exchange);
    this.exchange.responder = this;
    this.upstream.load.active++;
    this.connect(true);
  }

  get visitor(): Visitor {
    return this;
  }

  get client(): Client {
    return this.exchange.client;
  }

  get mayIdle(): boolean {
    return this.usesHttp2 && isGrpc(this.exchange.request.fields);
  }

  get upstreamSeconds(): number | undefined {
    const { limits, gateway } = this.exchange;
    return limits === gateway.limits ? undefined : limits.upstreamSeconds;
  }

  get wantsTrailers(): boolean {
    return this.exchange.request.fields.tokens("te").includes("trailers");
  }

  fields(): Fields {
    return forwardedFields(this.exchange, this.host, this.prefix);
  }

  lines(): string {
    const { request, headersForApp } = this.exchange;
    // The tunnel itself tells home who the visitor is.
    if (this.app.settings.to[0]?.kind === "agent" && headersForApp === undefined)
      return request.fields.toText(hopByHopOf(request.fields));
    return forwardedLines(this.exchange, this.host, this.prefix);
  }

  onOpen(channel: Channel): void {
    const { exchange } = this;
    const { fields } = exchange.request;
    const { clock } = this.app.ticker;
    this.stopWaiting = undefined;
    this.channel = channel;
    this.headSent = false;
    if (bindsConnection(fields.get("authorization"))) channel.owner = exchange.client;
    if (this.bodyLength === 0) return this.onBodyEnd(undefined);
    const expects = fields.has("expect");
    const waitsForBody =
      this.bodyLength === UNKNOWN_LENGTH && !expects && !this.usesHttp2 && this.upgrade === undefined;
    if (expects) this.stopWaiting = clock.after(CONTINUE_MS, () => exchange.inform(CONTINUE));
    if (waitsForBody) {
      channel.reserve(this);
      this.stopWaiting = clock.after(FIRST_BYTE_MS, () => this.sendHead());
    } else this.sendHead();
    exchange.readBody(this);
  }

  onBody(bytes: Uint8Array): boolean {
    this.sendHead();
    return this.channel?.sendBody(bytes) ?? true;
  }

  transferBody(...order: Parameters<StartTransfer>): Transfer | undefined {
    // An upgrade could take the sockets over in the middle of it.
    return this.upgrade === undefined ? this.channel?.transferBody?.(...order) : undefined;
  }

  onWritable(): void {
    this.exchange.resumeBody();
  }

  onBodyEnd(trailers: Fields | undefined): void {
    const { fields } = this.exchange.request;
    if (!this.headSent && this.bodyLength === UNKNOWN_LENGTH && trailers === undefined) {
      this.bodyLength = 0;
      if (this.method !== "GET" && this.method !== "HEAD") fields.set("Content-Length", "0");
    }
    this.sendHead();
    this.channel?.endBody(trailers && forwardedTrailers(fields, trailers));
    this.finishSwitch?.();
  }

  private sendHead(): void {
    if (this.headSent) return;
    this.headSent = true;
    this.channel?.begin(this, this);
  }

  onInterim(response: ParsedResponse): void {
    this.exchange.inform(relayedHead(response));
  }

  onSwitch(response: ParsedResponse, socket: Socket, early: Uint8Array): void {
    // The rest of a body with a length can follow as raw bytes. A chunked one can't, as we have chunked it anew.
    if (this.bodyLength !== UNKNOWN_LENGTH || this.channel?.requestSent || this.upgrade === undefined)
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
    this.channel = undefined;
    this.stopWaiting?.();
    socket.resume();
    const protocol = response.fields.get("upgrade") ?? this.upgrade ?? "";
    const head = relayedHead(response);
    head.fields.add("Connection", "Upgrade").add("Upgrade", protocol);
    const upgraded = this.upgrade === undefined ? undefined : this.exchange.upgrade(head);
    if (upgraded === undefined) {
      socket.destroy();
      this.giveUp({
        phase: "response",
        timedOut: false,
        note: `${this.upstream.label}: it switched protocols unasked`,
      });
      return;
    }
    const client = splice(
      upgraded.socket,
      socket,
      { ticker: this.app.ticker, limits: this.exchange.limits },
      releaser(this.upstream.load),
    );
    if (early.length > 0) socket.handler.onData(early);
    upgraded.start(client);
  }

  onResponse(response: ParsedResponse): void {
    const { exchange } = this;
    const { status, fields, coding } = response;
    const channel = this.channel as Channel;
    // X-Accel-Redirect may be meant for a trusted proxy in front of us.
    const unsent =
      response.length > 0 || (exchange.client.relayed && exchange.client.visit === undefined)
        ? undefined
        : fileToSend(fields);
    if (unsent !== undefined)
      return this.giveUp({ phase: "response", timedOut: false, note: `${this.upstream.label}: ${unsent}` });
    if (status === 400) this.upstream.forgetPlainHttp();
    if (status === 401 && bindsConnection(fields.get("www-authenticate"))) channel.owner = exchange.client;
    if (hasLocation(fields)) {
      const { host, app, prefix } = this;
      const secure = channel.tlsName !== undefined;
      rewriteLocations(fields, { exchange, host, app, prefix, secure, address: channel.address });
    }
    if (coding !== undefined && this.method !== "HEAD" && statusAllowsBody(status)) {
      const note = (error: unknown): string => `${this.upstream.label}: its ${coding} is damaged (${errorText(error)})`;
      this.decoded = new DecodedBody(exchange, coding, {
        onRoom: () => this.channel?.resume(),
        onFailure: (error) => this.giveUp({ phase: "response", timedOut: false, note: note(error) }),
      });
    }
    this.hopByHop = hopByHopOf(response.fields);
    // HTTP/2 clients refuse a status past 599, which is to be taken for a 5xx (RFC 9110 section 15).
    const unfit = response.status > 599 && Number(this.exchange.request.version) >= 2;
    this.exchange.respond(relayedHead(unfit ? { ...response, status: 502 } : response, this.hopByHop));
  }

  onContent(bytes: Uint8Array): void {
    this.decoded?.write(bytes);
    if (this.decoded !== undefined || !this.exchange.write(bytes)) this.channel?.pause();
  }

  transferContent(...order: Parameters<StartTransfer>): Transfer | undefined {
    return this.decoded === undefined ? this.exchange.transfer(...order) : undefined;
  }

  onCaughtUp(): void {
    this.exchange.flush();
  }

  onDrain(): void {
    if (this.decoded !== undefined) this.decoded.onDrain();
    else this.channel?.resume();
  }

  onComplete(last: Uint8Array | undefined, trailers: Fields | undefined): void {
    this.channel = undefined;
    this.release();
    (this.decoded ?? this.exchange).end(last, trailers?.remove(this.hopByHop));
  }

  onBroken(failure: Failure, stale: boolean): void {
    this.channel = undefined;
    // What an app has refused unseen can go again, whatever its method (RFC 9113 section 8.7).
    const wasRefused = failure.resetCode === ERROR.refusedStream && !this.answered;
    const canRepeat = this.replayable || (wasRefused && this.exchange.request.bodyLength === 0);
    if (stale && canRepeat && !this.answered && this.retries++ < MAX_RETRIES) this.connect(false);
    else if (canRepeat && !failure.timedOut && !this.answered) this.onFailure(failure);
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

  private giveUp({ phase, timedOut, resetCode, note }: Failure): void {
    this.onCancel();
    // gRPC takes a call's status from the code.
    if (resetCode === ERROR.refusedStream || (resetCode && isGrpc(this.exchange.request.fields)))
      this.exchange.relayReset(resetCode, note);
    this.upstream.forgetPlainHttp();
    const what = timedOut ? "did not answer in time" : WHAT_FAILED[phase];
    const detail = this.upstream.knownProblem
      ? `The relay is working, but the home behind ${this.host} is not connected to it. Try again later.`
      : `Portico is working, but the app behind ${this.host} ${what}. Portico's log has the details.`;
    sendAppDown(this.exchange, timedOut ? 504 : 502, detail, note);
  }

  onCancel(): void {
    this.release();
    this.decoded?.cancel();
    this.channel?.close();
    this.channel = undefined;
  }

  private release(): void {
    this.stopWaiting?.();
    if (!this.over) this.upstream.load.active--;
    this.over = true;
  }

  private get answered(): boolean {
    return this.exchange.status !== 0;
  }

  /** The app may have acted on a request that it never answered, so only safe ones go twice (RFC 9110 section 9.2). */
  private get replayable(): boolean {
    const { method } = this;
    return this.exchange.request.bodyLength === 0 && (method === "GET" || method === "HEAD" || method === "OPTIONS");
  }

  private connect(reuse: boolean): void {
    const tlsName = this.upstream.tlsName(this.exchange.client.secure, hostSeenByApp(this.exchange) ?? this.host);
    this.usesHttp2 = this.upstream.usesHttp2(this.exchange.request, this.upgrade !== undefined);
    if (this.usesHttp2) {
      this.stopWaiting = this.upstream.openHttp2(tlsName, this);
      return;
    }
    const idle = reuse ? this.upstream.takeIdle(tlsName, this, this.replayable) : undefined;
    if (idle !== undefined) this.onOpen(idle);
    else this.stopWaiting = this.upstream.open(tlsName, this);
  }
}

// A closure made inside ProxyCall would keep the whole request in memory for as long as the socket is open.
function releaser(load: UpstreamLoad): () => void {
  return () => void load.active--;
}
