import type { Exchange } from "./exchange.ts";

let slots = 0;

/** What one feature keeps for each exchange. It works as a WeakMap would, at the cost of an array look-up. */
export class Slot<Value> {
  private readonly index = slots++;

  get(exchange: Exchange): Value | undefined {
    return exchange.slots?.[this.index] as Value | undefined;
  }

  set(exchange: Exchange, value: Value | undefined): void {
    exchange.slots ??= [];
    exchange.slots[this.index] = value;
  }
}
