import type { AddressRange } from "../net/addresses.ts";

/** `rate`: so many requests from one client, in a window that opens with its first. */
export interface RateSettings {
  /** The key of the route that it was written on. The routes below that one share its count. */
  readonly route: string;
  readonly requests: number;
  readonly seconds: number;
}

export interface BanSettings {
  readonly failures: number;
  /** The length of a first ban. */
  readonly seconds: number;
  readonly ignored: readonly AddressRange[];
}
