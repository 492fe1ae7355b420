import type { Gateway } from "../http/exchange.ts";
import type { Timed } from "../net/ticker.ts";
import { MIN_TRANSFER_BYTES, type Socket, type SocketHandler, type Transfer } from "../platform/sockets.ts";

type Timing = Pick<Gateway, "ticker" | "limits">;

/** At a stop, a response counts as finished after this long without data. */
const QUIET_SECONDS = 1;

/** Reads this large show a bulk stream. Messages are smaller, and gain nothing from another thread. */
const BULK_READ_BYTES = 32 * 1024;

export interface Pipe extends SocketHandler {
  /** Half-closes once the latest bytes came from the app, and it has then been idle for `QUIET_SECONDS`. */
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
  /** The sequence number of this direction's last read. Both directions share the sequence. */
  private lastRead = 0;
  /** What has come in large reads, with no small one in between. */
  private bulk = 0;
  private transfer: Transfer | undefined = undefined;

  constructor(from: Socket, to: Socket, timing: Timing) {
    this.from = from;
    this.to = to;
    this.timing = timing;
  }

  onData(bytes: Uint8Array): void {
    if (this.opposite.closed) return;
    this.lastRead = Math.max(this.lastRead, this.opposite.lastRead) + 1;
    if (!this.to.write(bytes)) {
      this.blocked = true;
      this.from.pause();
    }
    if (this.blocked || this.opposite.ended) this.expireIn(this.timing.limits.stallSeconds);
    this.bulk = bytes.length < BULK_READ_BYTES ? 0 : this.bulk + bytes.length;
    this.transferIfBulk();
  }

  private transferIfBulk(): void {
    if (this.bulk < MIN_TRANSFER_BYTES || this.blocked || this.ended || this.closed) return;
    this.bulk = 0;
    this.transfer = this.to.transfer?.(this.from, Number.POSITIVE_INFINITY, () => {
      this.transfer = undefined;
      this.lastRead = Math.max(this.lastRead, this.opposite.lastRead) + 1;
      this.expireIn(this.timing.limits.stallSeconds);
      if (this.opposite.closed) this.from.resume();
    });
    this.blocked = this.transfer !== undefined;
  }

  onDrain(): void {
    const { opposite } = this;
    opposite.blocked = false;
    if (opposite.closed) this.expireIn(this.timing.limits.idleSeconds);
    else if (!this.ended) opposite.deadline = Number.POSITIVE_INFINITY;
    this.to.resume();
    opposite.transferIfBulk();
  }

  onEnd(): void {
    this.ended = true;
    this.to.end();
    this.opposite.expireIn(this.timing.limits.stallSeconds);
  }

  onClose(error?: Error): void {
    this.closed = true;
    this.afterClose?.();
    this.timing.ticker.forget(this);
    if (this.opposite.closed) return;
    // RFC 9113 section 8.5. Between two TCP sockets, a reset would lose the last bytes that were read.
    const passesOn = error !== undefined && !this.ended && (this.from.isStream || this.to.isStream);
    if (passesOn && !this.to.congested) return this.to.reset();
    this.to.resume();
    this.to.end();
    this.opposite.expireIn(this.blocked ? this.timing.limits.stallSeconds : this.timing.limits.idleSeconds);
  }

  onDeadline(): void {
    if (this.transfer !== undefined) return;
    this.from.destroy();
    this.to.destroy();
  }

  endWhenQuiet(): void {
    const { opposite } = this;
    const { ticker } = this.timing;
    // A transfer bypasses `onData`, so it would hide which side sent last.
    this.transfer?.stop();
    let seen = opposite.lastRead;
    const watch: Timed = {
      deadline: ticker.deadlineIn(QUIET_SECONDS),
      onDeadline: () => {
        const busy = this.lastRead > opposite.lastRead || opposite.lastRead !== seen || opposite.blocked;
        seen = opposite.lastRead;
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
