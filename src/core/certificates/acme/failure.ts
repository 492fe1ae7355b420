/** Why an order failed, and what that means for the next. */
export class AcmeFailure extends Error {
  /** It counts against the authority's rate limits, so the back-off is longer. */
  readonly costly: boolean;
  /** Transient: a retry may succeed. */
  readonly passing: boolean;
  /** From `Retry-After`, or 0. */
  readonly waitMs: number;
  /** Of the authority's answer, or 0. */
  readonly status: number;

  constructor(message: string, { costly = false, passing = false, waitMs = 0, status = 0 } = {}) {
    super(message);
    this.costly = costly;
    this.passing = passing;
    this.waitMs = waitMs;
    this.status = status;
  }
}

/** A name's last failure, as workers and instances share it. Times are since 1970. */
export interface Setback {
  readonly problem: string;
  /** Failures since the last success. A long outage must not lengthen the wait after the first refusal. */
  readonly counts: Readonly<Record<keyof typeof WAITS, number>>;
  readonly at: number;
  readonly retryAt: number;
  /** When the authority's `Retry-After` ends. */
  readonly barredUntil: number;
}

const HOUR = 3_600_000;
/** The first wait and the longest. Let's Encrypt allows a name five failed validations an hour. */
const WAITS = { costly: [120_000, 6 * HOUR], other: [2000, HOUR] } as const;
const MAX_BAR_MS = 7 * 24 * HOUR;

export function nextSetback(earlier: Setback | undefined, failure: AcmeFailure, now: number): Setback {
  const kind = failure.costly ? "costly" : "other";
  const counts = { costly: 0, other: 0, ...earlier?.counts };
  const [first, longest] = WAITS[kind];
  const backOff = Math.min(longest, first * 2 ** counts[kind]++) * (1 + Math.random() / 4);
  const barredUntil = now + Math.min(failure.waitMs, MAX_BAR_MS);
  return { problem: failure.message, counts, at: now, retryAt: Math.max(now + backOff, barredUntil), barredUntil };
}

/** A restart or a new configuration may be the fix, so only `Retry-After` outlasts them. */
export function retryTime({ at, retryAt, barredUntil, problem }: Setback, startedAt: number): number {
  if (at >= startedAt) return retryAt;
  // Release 0.2 also stored the `Retry-After` of a successful poll as a bar.
  return /is still (?:pending|processing)$/.test(problem) ? 0 : barredUntil;
}

/** Undefined if the clock has been set back since, which makes its times meaningless. */
export function credible(setback: Setback | undefined, now: number): Setback | undefined {
  return setback !== undefined && setback.at <= now + HOUR ? setback : undefined;
}
