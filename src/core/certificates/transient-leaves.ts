import type { Clock } from "../platform/clock.ts";
import type { Leaf } from "./leaf-store.ts";

export const TRANSIENT_LIMITS = Object.freeze({ kept: 1000, burst: 200, perSecond: 5 });

/** Leaves for names under a wildcard. Clients choose those names, so how many are kept, and how fast they are issued, is bounded. */
export class TransientLeaves {
  /** Least recently used first. */
  private readonly leaves = new Map<string, Leaf>();
  private readonly clock: Clock;
  private allowance: number = TRANSIENT_LIMITS.burst;
  private refilledAt: number;

  constructor(clock: Clock) {
    this.clock = clock;
    this.refilledAt = clock.elapsed();
  }

  get(name: string): Leaf | undefined {
    const leaf = this.leaves.get(name);
    if (leaf !== undefined) this.set(name, leaf);
    return leaf;
  }

  set(name: string, leaf: Leaf): void {
    this.leaves.delete(name);
    this.leaves.set(name, leaf);
    if (this.leaves.size <= TRANSIENT_LIMITS.kept) return;
    const [oldest = name] = this.leaves.keys();
    this.leaves.delete(oldest);
  }

  /** Counts one issue, or returns false if too many were issued lately. */
  admit(): boolean {
    const now = this.clock.elapsed();
    const earned = ((now - this.refilledAt) / 1000) * TRANSIENT_LIMITS.perSecond;
    this.allowance = Math.min(TRANSIENT_LIMITS.burst, this.allowance + earned);
    this.refilledAt = now;
    if (this.allowance < 1) return false;
    this.allowance--;
    return true;
  }
}
