import type { Gateway } from "../http/exchange.ts";
import type { Timed } from "../net/ticker.ts";
import type { Socket, SocketHandler } from "../platform/sockets.ts";

type Timing = Pick<Gateway, "ticker" | "limits">;

/** At a stop, the silence after an answer that counts as its end. */
const QUIET_SECONDS = 1;

export interface Pipe extends SocketHandler {
  /** Half-closes once the app has had the last word, and then said nothing for a moment. */
  endWhenQuiet(): void;
}

/** Carries one socket's bytes to another. */
class Direction implements Pipe, Timed {
  deadline = Number.POSITIVE_INFINITY;
  opposite: Direction = this;
  afterClose: (() => void) | undefined = undefined;
  private readonly from: Socket;
  private readonly to: Socket;
  private readonly timing: Timing;
  private blocked = false;
  private ended = false;
  private closed = false;
  /** Counts the reads of both directions, and holds the number of this one's last. */
  private turn = 0;

  constructor(from: Socket, to: Socket, timing: Timing) {
    this.from = from;
    this.to = to;
    this.timing = timing;
  }

  onData(bytes: Uint8Array): void {
    if (this.opposite.closed) return;
    this.turn = Math.max(this.turn, this.opposite.turn) + 1;
    if (!this.to.write(bytes)) {
      this.blocked = true;
      this.from.pause();
    }
    if (this.blocked || this.opposite.ended) this.expireIn(this.timing.limits.stallSeconds);
  }

  onDrain(): void {
    const { opposite } = this;
    opposite.blocked = false;
    if (opposite.closed) this.expireIn(this.timing.limits.idleSeconds);
    else if (!this.ended) opposite.deadline = Number.POSITIVE_INFINITY;
    this.to.resume();
  }

  onEnd(): void {
    this.ended = true;
    this.to.end();
    this.opposite.expireIn(this.timing.limits.stallSeconds);
  }

  onClose(): void {
    this.closed = true;
    this.afterClose?.();
    this.timing.ticker.forget(this);
    if (this.opposite.closed) return;
    this.to.resume();
    this.to.end();
    this.opposite.expireIn(this.blocked ? this.timing.limits.stallSeconds : this.timing.limits.idleSeconds);
  }

  onDeadline(): void {
    this.from.destroy();
    this.to.destroy();
  }

  endWhenQuiet(): void {
    const { opposite } = this;
    const { ticker } = this.timing;
    let seen = opposite.turn;
    const watch: Timed = {
      deadline: ticker.deadlineIn(QUIET_SECONDS),
      onDeadline: () => {
        const busy = this.turn > opposite.turn || opposite.turn !== seen || opposite.blocked;
        seen = opposite.turn;
        watch.deadline = ticker.deadlineIn(QUIET_SECONDS);
        if (busy && !this.closed) return;
        ticker.forget(watch);
        this.from.end();
        this.expireIn(QUIET_SECONDS);
      },
    };
    ticker.watch(watch);
  }

  private expireIn(seconds: number): void {
    if (this.closed) return;
    this.deadline = this.timing.ticker.deadlineIn(seconds);
    this.timing.ticker.watch(this);
  }
}

/**
 * Joins two sockets into a raw pipe, half-close included, and returns the
 * handler for `client`. Only a stalled or half-closed pipe has a deadline.
 */
export function splice(client: Socket, upstream: Socket, timing: Timing, afterClose?: () => void): Pipe {
  const inbound = new Direction(client, upstream, timing);
  const outbound = new Direction(upstream, client, timing);
  inbound.opposite = outbound;
  outbound.opposite = inbound;
  outbound.afterClose = afterClose;
  upstream.handler = outbound;
  client.keepAlive();
  upstream.keepAlive();
  return inbound;
}
