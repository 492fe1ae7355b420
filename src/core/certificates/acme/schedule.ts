// When a certificate is renewed, given what its authority suggests (RFC 9773). There is no I/O here.

import * as v from "valibot";
import type { Chain } from "../../settings/tls.ts";
import { base64Url } from "../../text/bytes.ts";
import { fromPem } from "../encoding.ts";
import { readContents, type Validity } from "../inspect.ts";
import { renewalTime } from "../validity.ts";

/** Whatever the authority says, the last tenth of a lifetime is left for retries. */
const RESERVE_DIVISOR = 10;
const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
/** The bounds on `Retry-After` (section 4.3.2). */
const [SHORTEST_INTERVAL, LONGEST_INTERVAL] = [MINUTE, 24 * HOUR];
/** After a long-term error, and after the last of the pauses that follow temporary ones (section 4.3.3). */
const USUAL_INTERVAL = 6 * HOUR;
const OUTAGE_PAUSES = [MINUTE, 2 * MINUTE, 4 * MINUTE];
/** Back-off for an authority that always says "renew now": five orders a week, Let's Encrypt's limit. */
const [FIRST_HOLD, HOLD_GROWTH] = [HOUR, 8];

/** What is known of one certificate's renewal, as workers and instances share it. Times are since 1970. */
export const SCHEDULE = v.object({
  /** Which certificate it is about. */
  id: v.string(),
  obtainedAt: v.number(),
  /** How many certificates in a row, just before this one, were replaced far ahead of their time. */
  hurried: v.number(),
  /** The authority's latest suggestion, and the time that was picked in it. */
  window: v.optional(v.object({ start: v.number(), end: v.number(), picked: v.number() })),
  askedAt: v.number(),
  askAt: v.number(),
  /** Temporary errors in a row. */
  outages: v.number(),
});

export type Schedule = v.InferOutput<typeof SCHEDULE>;

export interface Suggestion {
  readonly start: number;
  readonly end: number;
  /** From `Retry-After`; undefined if that is missing or invalid. */
  readonly waitMs: number | undefined;
}

/** Section 4.1. Undefined for a certificate that does not name its issuer's key. */
export function certificateId(pem: string): string | undefined {
  const { authorityKeyId, serial } = readContents(fromPem("CERTIFICATE", pem));
  return authorityKeyId && `${base64Url(authorityKeyId)}.${base64Url(serial)}`;
}

/** For a certificate that nothing has been asked about yet. */
export function firstSchedule(chain: Chain, obtainedAt: number, hurried = 0): Schedule | undefined {
  const id = certificateId(chain.identity.cert);
  return id === undefined ? undefined : { id, obtainedAt, hurried, askedAt: 0, askAt: 0, outages: 0 };
}

/** The `hurried` of the certificate that replaces this one now. */
export function hurriedAfter(validity: Validity, { obtainedAt, hurried }: Schedule, now: number): number {
  return now < (obtainedAt + renewalTime(validity)) / 2 ? hurried + 1 : 0;
}

export function dueTime(validity: Validity, schedule: Schedule | undefined): number {
  const usual = renewalTime(validity);
  if (schedule?.window === undefined) return usual;
  const { window, obtainedAt, hurried } = schedule;
  const earliest = hurried === 0 ? 0 : Math.min(usual, obtainedAt + FIRST_HOLD * HOLD_GROWTH ** (hurried - 1));
  const latest = validity.notAfter - (validity.notAfter - validity.notBefore) / RESERVE_DIVISOR;
  return Math.max(earliest, Math.min(window.picked, latest));
}

/** When to ask the authority next. Never, once the certificate has expired (section 4.3). */
export function askTime({ notAfter }: Validity, schedule: Schedule | undefined, now: number): number {
  if (schedule === undefined || now >= notAfter) return Number.POSITIVE_INFINITY;
  return isFromFuture(schedule, now) ? now : schedule.askAt;
}

/** Whether a stored schedule is about the same certificate as `ours`, and at least as fresh. */
export function isNewer(stored: Schedule, ours: Schedule | undefined, now: number): boolean {
  if (stored.id !== ours?.id) return false;
  if (ours.askedAt === 0 || isFromFuture(ours, now)) return true;
  return stored.askedAt >= ours.askedAt && !isFromFuture(stored, now);
}

/** True if the clock has been set back since it was recorded. */
function isFromFuture({ askedAt }: Schedule, now: number): boolean {
  return askedAt > now + HOUR;
}

/** A time is picked once for each window. Picking at every answer would favour the window's start. */
export function afterSuggestion(schedule: Schedule, { start, end, waitMs }: Suggestion, now: number): Schedule {
  const isKnown = schedule.window?.start === start && schedule.window.end === end;
  const window = isKnown ? schedule.window : { start, end, picked: Math.floor(start + Math.random() * (end - start)) };
  const interval = Math.min(Math.max(waitMs ?? USUAL_INTERVAL, SHORTEST_INTERVAL), LONGEST_INTERVAL);
  return { ...schedule, window, askedAt: now, askAt: now + interval, outages: 0 };
}

/** The last suggestion stands. `waitMs` is from the error's `Retry-After`. */
export function afterSilence(schedule: Schedule, isTemporary: boolean, now: number, waitMs = 0): Schedule {
  const pause = isTemporary ? OUTAGE_PAUSES[schedule.outages] : undefined;
  const outages = pause === undefined ? 0 : schedule.outages + 1;
  const interval = Math.max(pause ?? USUAL_INTERVAL, Math.min(waitMs, LONGEST_INTERVAL));
  return { ...schedule, askedAt: now, askAt: now + interval, outages };
}
