/** Why an order failed, and what that means for the next. */
export class AcmeFailure extends Error {
  /** The authority said no. Such answers count against its limits, so they are retried slowly. */
  readonly refused: boolean;
  /** From `Retry-After`, or 0. */
  readonly waitMs: number;

  constructor(message: string, { refused = false, waitMs = 0 } = {}) {
    super(message);
    this.refused = refused;
    this.waitMs = waitMs;
  }
}

/** A name's last failure, as workers and instances share it. Times are since 1970. */
export interface Setback {
  readonly problem: string;
  /** Failures in a row. */
  readonly count: number;
  readonly at: number;
  readonly retryAt: number;
  /** The authority asked us to stay away until then. */
  readonly barredUntil: number;
}

const HOUR = 3_600_000;
/** The first wait and the longest. Let's Encrypt allows a name five failed validations an hour. */
const WAITS = { refused: [120_000, 6 * HOUR], other: [2000, HOUR] } as const;
const MAX_BAR_MS = 7 * 24 * HOUR;

export function nextSetback(earlier: Setback | undefined, failure: AcmeFailure, now: number): Setback {
  const count = (earlier?.count ?? 0) + 1;
  // An authority that names a time knows best.
  const [first, longest] = WAITS[failure.refused && failure.waitMs === 0 ? "refused" : "other"];
  const backOff = Math.min(longest, first * 2 ** (count - 1)) * (1 + Math.random() / 4);
  const barredUntil = now + Math.min(failure.waitMs, MAX_BAR_MS);
  return { problem: failure.message, count, at: now, retryAt: Math.max(now + backOff, barredUntil), barredUntil };
}

/** A restart or a new configuration may be the fix, so only `Retry-After` outlasts them. */
export function retryTime({ at, retryAt, barredUntil }: Setback, startedAt: number, now: number): number {
  const clockWentBack = at > now + HOUR;
  return clockWentBack ? 0 : at < startedAt ? barredUntil : retryAt;
}
