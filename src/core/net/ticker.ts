import { errorTrace } from "../errors.ts";
import type { Cancel, Clock } from "../platform/clock.ts";
import type { Log } from "../platform/log.ts";

const TICK_MS = 250;

export interface Timed {
  /** From `Ticker.deadlineIn`; `Infinity` for none. */
  deadline: number;
  onDeadline(): void;
}

/** One coarse timer for every timeout, so that moving a deadline is only an assignment. */
export class Ticker {
  /** `Clock.elapsed` at the last tick. */
  now = 0;
  /** `Clock.now` at the last tick. */
  wallTime = 0;
  /** The current time as an HTTP date, and as a header line. */
  date = "";
  dateLine = "";
  readonly clock: Clock;
  private readonly log: Log;
  private readonly watched = new Set<Timed>();
  private cancel: Cancel = () => {};

  constructor(clock: Clock, log: Log) {
    this.log = log;
    this.clock = clock;
    this.tick();
  }

  /** Never early, and at most two ticks late. */
  deadlineIn(seconds: number): number {
    return this.now + TICK_MS + seconds * 1000;
  }

  watch(timed: Timed): void {
    this.watched.add(timed);
  }

  forget(timed: Timed): void {
    this.watched.delete(timed);
  }

  stop(): void {
    this.cancel();
  }

  private tick(): void {
    this.cancel = this.clock.after(TICK_MS, () => this.tick());
    this.now = this.clock.elapsed();
    this.wallTime = this.clock.now();
    this.date = new Date(this.wallTime).toUTCString();
    this.dateLine = ["Date: ", this.date, "\r\n"].join("");
    for (const timed of this.watched) {
      if (timed.deadline > this.now) continue;
      timed.deadline = Number.POSITIVE_INFINITY;
      try {
        timed.onDeadline();
      } catch (error) {
        this.log.message("error", `A connection failed: ${errorTrace(error)}`);
      }
    }
  }
}
