import { subscriberOf } from "../net/addresses.ts";

/** How much each client has open in this process. */
export class AddressCounts {
  private readonly counts = new Map<string, number>();

  /** Gives the way to release it, or undefined if the client has its share already. */
  hold(address: string, limit: number): (() => void) | undefined {
    const key = subscriberOf(address);
    const count = this.counts.get(key) ?? 0;
    if (count >= limit) return undefined;
    this.counts.set(key, count + 1);
    return () => {
      const left = (this.counts.get(key) ?? 1) - 1;
      if (left === 0) this.counts.delete(key);
      else this.counts.set(key, left);
    };
  }
}
