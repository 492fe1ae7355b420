import type { Clock } from "../platform/clock.ts";

const SLICE_MS = 4;

/** Cuts long work into slices, between which other requests get their turn. */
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

  /** As `Promise.all` over a map, with few enough under way that other requests' reads don't queue behind them. */
  async map<From, To>(items: readonly From[], convert: (item: From) => Promise<To>): Promise<To[]> {
    const results: To[] = [];
    for (let at = 0; at < items.length; at += 64) {
      results.push(...(await Promise.all(items.slice(at, at + 64).map(convert))));
    }
    return results;
  }
}
