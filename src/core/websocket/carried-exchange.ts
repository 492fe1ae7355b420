import { type BodySink, type Client, Exchange, type Gateway } from "../http/exchange.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { sendFailure } from "../http/pages.ts";
import type { RequestHead } from "../http/request.ts";
import type { ResponseHead } from "../http/response.ts";
import type { Timed } from "../net/ticker.ts";
import { ByteCollector, uint32Text } from "../text/bytes.ts";
import { INITIAL_WINDOW, Type, WireError, wireHeader } from "./wire.ts";

const MAX_DATA_BYTES = 128 * 1024;

/** What an exchange needs from the socket that carries it. */
export interface CarryingSocket {
  readonly gateway: Gateway;
  readonly congested: boolean;
  send(before: string, bytes: Uint8Array | undefined, after?: string): void;
  /** The frame for a response's head. */
  describe(id: number, head: ResponseHead): string;
  cancel(id: number): void;
  forget(id: number): void;
}

/** One request on a carrier, with flow control of its own in both directions. */
export class CarriedExchange extends Exchange implements Timed {
  deadline = Number.POSITIVE_INFINITY;
  private readonly carrier: CarryingSocket;
  private readonly id: number;
  // The response.
  private readonly outgoing: Uint8Array[] = [];
  private sendWindow = INITIAL_WINDOW;
  private ending = false;
  private blocked = false;
  // The request's body.
  private readonly incoming = new ByteCollector();
  private sink: BodySink | undefined;
  private bodyFlows = false;
  private bodyEnded: boolean;
  private received = 0;
  private granted = INITIAL_WINDOW;

  constructor(carrier: CarryingSocket, id: number, request: RequestHead, client: Client, hasBody: boolean) {
    super(carrier.gateway, request, client);
    this.carrier = carrier;
    this.id = id;
    this.bodyEnded = !hasBody;
  }

  get congested(): boolean {
    return this.blocked;
  }

  protected receiveBody(sink: BodySink): void {
    this.sink = sink;
    this.resumeBody();
  }

  resumeBody(): void {
    this.bodyFlows = true;
    this.feed();
  }

  inform(): void {}

  onData(bytes: Uint8Array): void {
    if (this.bodyEnded) throw new WireError("data came after the end of a body");
    if (bytes.length === 0) return;
    this.received += bytes.length;
    if (this.received > this.granted) throw new WireError("data came beyond the window");
    const { bodyLength } = this.request;
    if (bodyLength !== UNKNOWN_LENGTH && this.received > bodyLength)
      return this.cancel("the body is longer than its Content-Length");
    if (!this.done) this.incoming.add(bytes);
    this.feed();
  }

  onEnd(): void {
    this.bodyEnded = true;
    if (this.received < this.request.bodyLength) this.cancel("the request body was cut short");
    else this.feed();
  }

  onCredit(count: number): void {
    if (count === 0) return;
    this.sendWindow += count;
    this.onRoom();
  }

  /** The window or the socket has room again. */
  onRoom(): void {
    if (this.blocked && this.pump("") && !this.done) this.responder?.onDrain();
  }

  /** The socket's pings can't tell that one request on it has been abandoned. */
  onDeadline(): void {
    if (this.awaitsCredit) this.stop("the client stopped reading (limits.stall_seconds)");
    else if (this.awaitsBody) {
      const note = "the request body stopped arriving (limits.stall_seconds)";
      sendFailure(this, 408, `The request was refused: ${note}.`, note);
      this.responder?.onCancel();
    }
  }

  /** Also for a response that has been produced whole and still waits for the client's credit. */
  stop(note: string): void {
    if (this.done) this.carrier.cancel(this.id);
    else this.cancel(note);
  }

  protected transmit(head: ResponseHead | undefined, bytes: Uint8Array | undefined, last: boolean): boolean {
    if (bytes !== undefined) this.outgoing.push(bytes);
    this.ending = last;
    return this.pump(head === undefined ? "" : this.carrier.describe(this.id, head));
  }

  // As in HTTP/1.1 and HTTP/2, the reason goes to the log and not to the client.
  protected cut(): void {
    this.outgoing.length = 0;
    this.carrier.cancel(this.id);
  }

  protected release(): void {
    this.incoming.take();
  }

  private get awaitsCredit(): boolean {
    return this.sendWindow === 0 && this.outgoing.length > 0;
  }

  private get awaitsBody(): boolean {
    return this.sink !== undefined && this.bodyFlows && !this.bodyEnded && !this.done;
  }

  private noteProgress(): void {
    this.deadline = this.gateway.ticker.deadlineIn(this.limits.stallSeconds);
  }

  /** Sends what the window allows, a small response as one message. False means: wait for `onDrain`. */
  private pump(head: string): boolean {
    const { carrier, id, outgoing } = this;
    let before = head;
    do {
      const piece = carrier.congested ? undefined : this.nextPiece();
      const ends = this.ending && outgoing.length === 0;
      if (piece !== undefined) before += wireHeader(Type.data, id, piece.length);
      if (before !== "" || ends) carrier.send(before, piece, ends ? wireHeader(Type.end, id, 0) : "");
      if (ends) carrier.forget(id);
      before = "";
    } while (outgoing.length > 0 && this.sendWindow > 0 && !carrier.congested);
    this.noteProgress();
    this.blocked = outgoing.length > 0 || carrier.congested;
    return !this.blocked;
  }

  private nextPiece(): Uint8Array | undefined {
    const [bytes] = this.outgoing;
    if (bytes === undefined || this.sendWindow === 0) return undefined;
    const count = Math.min(bytes.length, this.sendWindow, MAX_DATA_BYTES);
    this.sendWindow -= count;
    if (count === bytes.length) return this.outgoing.shift();
    this.outgoing[0] = bytes.subarray(count);
    return bytes.subarray(0, count);
  }

  private feed(): void {
    const { sink } = this;
    if (sink === undefined || this.done || !this.bodyFlows) return;
    this.noteProgress();
    if (this.incoming.length > 0) this.bodyFlows = sink.onBody(this.incoming.take());
    if (this.done || this.sink === undefined) return;
    if (this.bodyEnded) {
      this.sink = undefined;
      sink.onBodyEnd(undefined);
    } else if (this.granted - this.received <= INITIAL_WINDOW / 2) {
      const credit = this.received + INITIAL_WINDOW - this.granted;
      this.granted += credit;
      this.carrier.send(wireHeader(Type.credit, this.id, 4) + uint32Text(credit), undefined);
    }
  }
}
