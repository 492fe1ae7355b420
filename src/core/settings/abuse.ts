import type { AddressRange } from "../net/addresses.ts";

export interface BanSettings {
  readonly failures: number;
  /** The length of a first ban. */
  readonly seconds: number;
  readonly ignored: readonly AddressRange[];
}
