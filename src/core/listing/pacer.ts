import type { Clock } from "../platform/clock.ts";

/** Few enough that other requests' reads don't queue behind them. */
const AT_ONCE = 64;
const SLICE_MS = 4;

/** Cuts long work into slices, and yields to the event loop between them. */
export class Pacer {
  private readonly clock: Clock;
  private sliceStart: number;

  constructor(clock: Clock) {
    this.clock = clock;
    this.sliceStart = clock.elapsed();
  }

  async pauseIfDue(): Promise<void> {
    if (this.clock.elapsed() - this.sliceStart < SLICE_MS) return;
    await new Promise<void>((resolve) => this.clock.soon(resolve));
    this.sliceStart = this.clock.elapsed();
  }

  /** As `Promise.all` over a map, in batches. */
  async map<From, To>(items: readonly From[], convert: (item: From) => Promise<To>): Promise<To[]> {
    const results: To[] = [];
    for (let at = 0; at < items.length; at += AT_ONCE) {
      results.push(...(await Promise.all(items.slice(at, at + AT_ONCE).map(convert))));
    }
    return results;
  }
}
