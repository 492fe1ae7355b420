import { parseDate } from "../http/dates.ts";
import type { Fields } from "../http/fields.ts";

export interface Validators {
  readonly etag: string;
  readonly modifiedMs: number;
}

const ENTITY_TAG = /(?:W\/)?"[^"]*"/g;

function lists(header: string, etag: string, weakToo: boolean): boolean {
  if (header === "*") return true;
  return header.match(ENTITY_TAG)?.some((tag) => tag === etag || (weakToo && tag === `W/${etag}`)) === true;
}

/** The status that a GET's preconditions call for (RFC 9110 section 13.2.2), or 200 to go on. */
export function checkConditions(fields: Fields, { etag, modifiedMs }: Validators, now: number): 200 | 304 | 412 {
  const match = fields.get("if-match");
  const holds =
    match === undefined ? !(modifiedMs > parseDate(fields.get("if-unmodified-since"), now)) : lists(match, etag, false);
  if (!holds) return 412;
  const noneMatch = fields.get("if-none-match");
  const current =
    noneMatch === undefined
      ? modifiedMs <= parseDate(fields.get("if-modified-since"), now)
      : lists(noneMatch, etag, true);
  return current ? 304 : 200;
}

/** RFC 9110 section 13.1.5. */
export function rangeApplies(fields: Fields, { etag, modifiedMs }: Validators, now: number): boolean {
  const condition = fields.get("if-range");
  return condition === undefined || condition === etag || parseDate(condition, now) === modifiedMs;
}
