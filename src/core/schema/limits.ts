import type { LimitKey, Limits } from "../settings/limits.ts";
import { LIMITS, NO_BOUND } from "../settings/limits.ts";
import { optional, section } from "./declare.ts";
import { type NumberRange, numberIn } from "./fields/scalars.ts";

// A timer overflows past 2^31 milliseconds.
export const RANGES = {
  seconds: { what: "a number of seconds", min: 0.001, max: 2_000_000, whole: false },
  bytes: { what: "a number of bytes", min: 1, max: 2 ** 31 - 1, whole: true },
  fileBytes: { what: "a number of bytes", min: 1, max: NO_BOUND, whole: true },
  count: { what: "a count", min: 1, max: 2 ** 31 - 1, whole: true },
} satisfies Record<string, NumberRange>;

function declareLimit([key, fallback, unit, description]: (typeof LIMITS)[keyof Limits]) {
  return [
    key,
    optional(numberIn(RANGES[unit]), `${description} Default: ${fallback === NO_BOUND ? "no bound" : fallback}.`),
  ] as const;
}

export const limits = section(
  Object.fromEntries(Object.values(LIMITS).map(declareLimit)) as Record<LimitKey, ReturnType<typeof declareLimit>[1]>,
);
