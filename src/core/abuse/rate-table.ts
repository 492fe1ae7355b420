import type { Clock } from "../platform/clock.ts";

const MAX_WINDOWS = 100_000;

export interface RatedRequest {
  /** The server, the route and the client. */
  readonly key: string;
  readonly requests: number;
  readonly seconds: number;
}

interface Window {
  readonly openedAt: number;
  count: number;
}

/** Counts requests for all workers. */
export class RateTable {
  private readonly clock: Clock;
  // When the newer half is full, the older is forgotten. That bounds the table at no cost for a request.
  private newer = new Map<string, Window>();
  private older = new Map<string, Window>();

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Counts one request. Gives 0 if it may pass, and else the milliseconds until one may. */
  take({ key, requests, seconds }: RatedRequest): number {
    const now = this.clock.elapsed();
    const known = this.newer.get(key) ?? this.older.get(key);
    const window = known !== undefined && now < known.openedAt + seconds * 1000 ? known : { openedAt: now, count: 0 };
    if (this.newer.size >= MAX_WINDOWS / 2) [this.older, this.newer] = [this.newer, new Map()];
    this.newer.set(key, window);
    if (window.count >= requests) return window.openedAt + seconds * 1000 - now;
    window.count++;
    return 0;
  }
}
