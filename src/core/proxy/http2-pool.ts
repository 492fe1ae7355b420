import { Output } from "../http2/output.ts";
import { Http2Session, type SessionEvents } from "../http2/session.ts";
import { normalAddress } from "../net/addresses.ts";
import type { Timed } from "../net/ticker.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Socket, SocketHandler } from "../platform/sockets.ts";
import type { OpenEvents } from "./channel.ts";
import type { Dial, DialEvents, Failure } from "./dial.ts";
import { type ChannelHost, Http2Channel } from "./http2-channel.ts";

const IDLE_SECONDS = 30;

type Pool = ChannelHost["pool"];

interface ConnectionEvents {
  onChange(): void;
  /** `note` is set if it never carried a request. */
  onGone(connection: Http2Connection, note: string | undefined): void;
}

/** One HTTP/2 connection to an app. */
class Http2Connection implements ChannelHost, SocketHandler, SessionEvents, Timed {
  readonly pool: Pool;
  readonly session: Http2Session;
  readonly tlsName: string | undefined;
  readonly address: string | undefined;
  deadline: number;
  /** The app's SETTINGS have come, so its limit on streams is known. */
  ready = false;
  private readonly socket: Socket;
  private readonly events: ConnectionEvents;
  gone = false;

  constructor(pool: Pool, socket: Socket, tlsName: string | undefined, events: ConnectionEvents) {
    this.pool = pool;
    this.socket = socket;
    this.tlsName = tlsName;
    this.events = events;
    this.address = normalAddress(socket.remoteAddress);
    this.session = new Http2Session(new Output(socket, pool.ticker.clock), this, {
      role: "client",
      limits: pool.limits,
      time: pool.ticker,
    });
    this.deadline = pool.ticker.deadlineIn(pool.limits.connectSeconds);
    socket.handler = this;
    socket.keepAlive();
    pool.ticker.watch(this);
  }

  onData(bytes: Uint8Array): void {
    this.session.receive(bytes);
  }

  onDrain(): void {
    this.session.pump();
  }

  onEnd(): void {
    this.close("it closed the connection before its answer was complete");
  }

  onClose(): void {
    this.onEnd();
  }

  onStream(): void {}

  onSettings(): void {
    if (!this.ready && this.session.peerStreams === 0) return;
    if (!this.ready) this.onIdle();
    this.ready = true;
    this.events.onChange();
  }

  onStreamClosed(): void {
    this.events.onChange();
  }

  onIdle(): void {
    this.deadline = this.pool.ticker.deadlineIn(this.session.peerIsLeaving ? 0 : IDLE_SECONDS);
  }

  onFailure(reason: string): void {
    this.close(reason);
  }

  onDeadline(): void {
    if (this.session.streams.size === 0) this.close("no answer in time (limits.connect_seconds)");
  }

  close(cause: string): void {
    if (this.gone) return;
    this.gone = true;
    if (this.ready && !this.session.hasFailed) this.session.goAway(true);
    this.session.output.flush();
    this.session.close(cause);
    this.pool.ticker.forget(this);
    this.socket.destroy();
    const what = this.ready ? "it took no request" : "it does not speak HTTP/2";
    this.events.onGone(this, this.session.wasUsed ? undefined : `${this.pool.label}: ${what} (${cause})`);
  }
}

/** The HTTP/2 connections to one address under one TLS name. Another is opened only when all are full. */
export class Http2Pool implements ConnectionEvents {
  private readonly pool: Pool;
  private readonly tlsName: string | undefined;
  private readonly dial: (events: DialEvents) => Pick<Dial, "cancel">;
  private readonly onEmpty: () => void;
  private readonly connections = new Set<Http2Connection>();
  private readonly waiting = new Set<OpenEvents>();
  private dialing: Pick<Dial, "cancel"> | undefined;
  private serving = false;
  private retired = false;

  constructor(
    pool: Pool,
    tlsName: string | undefined,
    dial: (events: DialEvents) => Pick<Dial, "cancel">,
    onEmpty: () => void,
  ) {
    this.pool = pool;
    this.tlsName = tlsName;
    this.dial = dial;
    this.onEmpty = onEmpty;
  }

  /** Reports one event, never from inside this call. */
  open(events: OpenEvents): Cancel {
    this.waiting.add(events);
    this.onChange();
    return () => void this.waiting.delete(events);
  }

  /** Streams under way go on. */
  close(): void {
    this.retired = true;
    this.onChange();
  }

  onChange(): void {
    if (this.serving || (this.waiting.size === 0 && !this.retired)) return;
    this.serving = true;
    queueMicrotask(() => {
      this.serving = false;
      this.serve();
    });
  }

  onGone(connection: Http2Connection, note: string | undefined): void {
    this.connections.delete(connection);
    if (note !== undefined) this.failAll({ phase: "response", timedOut: false, note });
    this.onChange();
    this.noteIfEmpty();
  }

  private serve(): void {
    const connections = [...this.connections];
    for (const events of this.waiting) {
      const free = connections.find(({ session }) => session.hasRoom);
      if (free === undefined) break;
      this.waiting.delete(events);
      events.onOpen(new Http2Channel(free));
    }
    // An app that turns new connections away would otherwise be dialled without end.
    const unused = connections.find(({ session }) => !session.wasUsed);
    if (this.waiting.size > 0 && unused?.ready) unused.close("it is closing, or allows no streams");
    else if (this.waiting.size > 0 && this.dialing === undefined && unused === undefined) this.connect();
    if (this.retired && this.waiting.size === 0)
      for (const each of connections) if (each.session.streams.size === 0) each.close("");
  }

  private connect(): void {
    this.dialing = this.dial({
      onConnect: (socket) => {
        this.dialing = undefined;
        this.connections.add(new Http2Connection(this.pool, socket, this.tlsName, this));
      },
      onFailure: (failure) => {
        this.dialing = undefined;
        this.failAll(failure);
        this.noteIfEmpty();
      },
    });
  }

  private failAll(failure: Failure): void {
    for (const events of [...this.waiting]) if (this.waiting.delete(events)) events.onFailure(failure);
  }

  private noteIfEmpty(): void {
    if (this.connections.size + this.waiting.size === 0 && this.dialing === undefined) this.onEmpty();
  }
}
