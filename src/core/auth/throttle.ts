import { subscriberOf } from "../net/addresses.ts";
import type { Clock } from "../platform/clock.ts";

const FREE_FAILURES = 8;
const MAX_WAIT_MS = 60_000;
const FORGET_MS = 15 * 60_000;
const MAX_ADDRESSES = 10_000;

interface Failures {
  count: number;
  lastAt: number;
}

/** Makes an address that keeps failing to sign in wait longer and longer. */
export class Throttle {
  private readonly clock: Clock;
  /** The least recently failing first. */
  private readonly failures = new Map<string, Failures>();
  private readonly turns = new Map<string, Promise<unknown>>();

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** How many seconds the address must wait before it may try again. */
  waitFor(address: string): number {
    const failures = this.failures.size === 0 ? undefined : this.failures.get(subscriberOf(address));
    if (failures === undefined || failures.count < FREE_FAILURES) return 0;
    const until = failures.lastAt + Math.min(MAX_WAIT_MS, 1000 * 2 ** (failures.count - FREE_FAILURES));
    return Math.max(0, Math.ceil((until - this.clock.elapsed()) / 1000));
  }

  /** An address's attempts run one at a time, so that no more get through than the wait allows. Undefined is a failure. */
  attempt<User>(address: string, check: () => Promise<User | undefined>, counts = true): Promise<User | undefined> {
    const key = subscriberOf(address);
    const result = Promise.resolve(this.turns.get(key)).then(async () => {
      if (this.waitFor(address) > 0) return undefined;
      const user = await check();
      if (user === undefined && counts) this.countFailure(address);
      return user;
    });
    const turn: Promise<unknown> = result
      .catch(() => {})
      .then(() => this.turns.get(key) === turn && this.turns.delete(key));
    this.turns.set(key, turn);
    return result;
  }

  countFailure(address: string): void {
    const key = subscriberOf(address);
    const now = this.clock.elapsed();
    const earlier = this.failures.get(key);
    this.failures.delete(key);
    if (this.failures.size >= MAX_ADDRESSES) this.failures.delete(this.failures.keys().next().value ?? "");
    this.failures.set(key, { count: earlier && now - earlier.lastAt < FORGET_MS ? earlier.count + 1 : 1, lastAt: now });
  }
}
