import type { Validity } from "./inspect.ts";

const DAY = 86_400_000;
const ROOT_LIFETIME = 20 * 365 * DAY;
/** A clock that reads earlier than this is certainly wrong. */
const EARLIEST_TRUE_TIME = Date.UTC(2026, 0);
/** Apple accepts at most 398 days, counting both ends. */
const LEAF_LIFETIME = 397 * DAY;
/** Covers a client whose clock is behind, or set to the wrong zone. */
const LEAF_BACKDATING = 2 * DAY;
const SHORT_LIFETIME = 10 * DAY;

/** Covers the true time even when the clock is years off in either direction. */
export function rootValidity(now: number): Validity {
  return { notBefore: Date.UTC(2000, 0), notAfter: Math.max(now, EARLIEST_TRUE_TIME) + ROOT_LIFETIME };
}

export function leafValidity(now: number): Validity {
  const notBefore = Math.floor(now / 1000) * 1000 - LEAF_BACKDATING;
  return { notBefore, notAfter: notBefore + LEAF_LIFETIME };
}

export function isValidAt({ notBefore, notAfter }: Validity, now: number): boolean {
  return notBefore <= now && now < notAfter;
}

/** When a third of its life is left, or half of a short one, as Let's Encrypt advises. */
export function renewalTime({ notBefore, notAfter }: Validity): number {
  const lifetime = notAfter - notBefore;
  return notAfter - lifetime / (lifetime < SHORT_LIFETIME ? 2 : 3);
}

export function isFreshAt(validity: Validity, now: number): boolean {
  return validity.notBefore <= now && now < renewalTime(validity);
}

export function dayOf(time: number): string {
  return new Date(time).toISOString().slice(0, 10);
}
