import { Gate } from "../net/gate.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Limits } from "../settings/limits.ts";

/** What the listings of all of a server's roots share, so that its limits hold for them together. */
export interface ListingShares {
  /** Separate limits, so that searches can't block browsing. */
  readonly gates: Readonly<Record<"listing" | "search" | "zip", Gate>>;
  watchers: number;
  /** A function to drop each cached large result, oldest first. */
  readonly snapshots: Set<Cancel>;
}

export function listingShares({ searches, zips }: Limits): ListingShares {
  const gates = { listing: new Gate(searches), search: new Gate(searches), zip: new Gate(zips, 0) };
  return { gates, watchers: 0, snapshots: new Set() };
}
