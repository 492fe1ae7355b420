import type { Log } from "../platform/log.ts";
import type { Platform } from "../platform/platform.ts";

const LEAST_RESERVE = 64;
const WARNING_EVERY_MS = 60_000;

/**
 * Keeps connections from using up the process's descriptors. With none left, the connections
 * that are open could reach no file or app, and new ones would be dropped silently.
 */
export class DescriptorBudget {
  connections = 0;
  private readonly platform: Platform;
  private readonly log: Log;
  private readonly limit: number;
  private readonly room: number;
  private warnedAt = Number.NEGATIVE_INFINITY;

  constructor(platform: Platform, log: Log) {
    const limit = platform.network.descriptorLimit();
    this.platform = platform;
    this.log = log;
    this.limit = limit;
    this.room = Math.max(limit / 4, Math.min(limit - LEAST_RESERVE, (limit * 7) / 8));
  }

  /** Whether one more connection fits. */
  admits(): boolean {
    if (this.connections < this.room) return true;
    const now = this.platform.clock.elapsed();
    if (now - this.warnedAt < WARNING_EVERY_MS) return false;
    this.warnedAt = now;
    const cause = `this process may open only ${this.limit} descriptors`;
    this.log.message(
      "warn",
      `Connections are being refused, as ${cause}. Raise \`ulimit -n\`, or LimitNOFILE for systemd.`,
    );
    return false;
  }
}
