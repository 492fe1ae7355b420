import { subscriberOf } from "../net/addresses.ts";
import { Mutex } from "../net/mutex.ts";
import type { Clock } from "../platform/clock.ts";

/** Wrong guesses for one name, and names with a wrong guess, from one address. */
const FREE = { guesses: 8, names: 16 };
const MAX_WAIT_MS = 60_000;
const FORGET_MS = 15 * 60_000;
const MAX_REMEMBERED = 20_000;
const MAX_NAME_LENGTH = 100;

interface Failures {
  count: number;
  lastAt: number;
}

/**
 * Makes an address that keeps guessing at one name wait longer and longer before the next guess at it, whether or not the
 * name exists. The others at that address have to wait only once it has tried many names.
 */
export class Throttle {
  private readonly clock: Clock;
  /** The least recently failing first. */
  private readonly failures = new Map<string, Failures>();
  private readonly mutexes = new Map<string, Mutex>();

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** How many seconds the address must wait before it may try this name again. */
  waitFor(address: string, name = ""): number {
    if (this.failures.size === 0) return 0;
    const subscriber = subscriberOf(address);
    return Math.max(this.secondsFor(subscriber, FREE.names), this.secondsFor(keyOf(subscriber, name), FREE.guesses));
  }

  /** An address's attempts run one at a time, so that no more get through than the wait allows. Undefined is a failure. */
  attempt<User>(
    address: string,
    name: string,
    check: () => Promise<User | undefined>,
    counts = true,
  ): Promise<User | undefined> {
    const key = subscriberOf(address);
    const mutex = this.mutexes.get(key) ?? new Mutex();
    this.mutexes.set(key, mutex);
    return mutex
      .run(async () => {
        if (this.waitFor(address, name) > 0) return undefined;
        const user = await check();
        if (user === undefined && counts) this.countFailure(address, name);
        return user;
      })
      .finally(() => mutex.isIdle && this.mutexes.get(key) === mutex && this.mutexes.delete(key));
  }

  countFailure(address: string, name = ""): void {
    const subscriber = subscriberOf(address);
    if (this.count(keyOf(subscriber, name)) === 1) this.count(subscriber);
  }

  private secondsFor(key: string, free: number): number {
    const failures = this.failures.get(key);
    if (failures === undefined || failures.count < free) return 0;
    const until = failures.lastAt + Math.min(MAX_WAIT_MS, 1000 * 2 ** (failures.count - free));
    return Math.max(0, Math.ceil((until - this.clock.elapsed()) / 1000));
  }

  private count(key: string): number {
    const now = this.clock.elapsed();
    const earlier = this.failures.get(key);
    this.failures.delete(key);
    if (this.failures.size >= MAX_REMEMBERED) this.failures.delete(this.failures.keys().next().value ?? "");
    const count = earlier && now - earlier.lastAt < FORGET_MS ? earlier.count + 1 : 1;
    this.failures.set(key, { count, lastAt: now });
    return count;
  }
}

function keyOf(subscriber: string, name: string): string {
  return JSON.stringify([subscriber, name.slice(0, MAX_NAME_LENGTH)]);
}
