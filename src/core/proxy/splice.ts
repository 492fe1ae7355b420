import type { Gateway } from "../http/exchange.ts";
import type { Socket, SocketHandler } from "../platform/sockets.ts";
import type { Timed } from "../server/ticker.ts";

type Timing = Pick<Gateway, "ticker" | "limits">;

/** Carries one socket's bytes to another. */
class Direction implements SocketHandler, Timed {
  deadline = Number.POSITIVE_INFINITY;
  opposite: Direction = this;
  afterClose: (() => void) | undefined = undefined;
  private readonly from: Socket;
  private readonly to: Socket;
  private readonly timing: Timing;
  private blocked = false;
  private ended = false;
  private closed = false;

  constructor(from: Socket, to: Socket, timing: Timing) {
    this.from = from;
    this.to = to;
    this.timing = timing;
  }

  onData(bytes: Uint8Array): void {
    if (this.opposite.closed) return;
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
export function splice(client: Socket, upstream: Socket, timing: Timing, afterClose?: () => void): SocketHandler {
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
