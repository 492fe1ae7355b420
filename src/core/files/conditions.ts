import type { Fields } from "../http/fields.ts";

export interface Validators {
  readonly etag: string;
  readonly modifiedMs: number;
}

const ENTITY_TAG = /(?:W\/)?"[^"]*"/g;
// The three forms of RFC 9110 section 5.6.7; `Date.parse` alone would take almost anything.
const HTTP_DATE =
  /^(?:\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT|\w{6,9}, \d\d-\w{3}-\d\d [\d:]{8} GMT|\w{3} \w{3} [ \d]\d [\d:]{8} \d{4})$/;

/** NaN for a missing or malformed date, which fails every comparison and so is ignored. */
function parseDate(text: string | undefined): number {
  if (text === undefined || !HTTP_DATE.test(text)) return Number.NaN;
  return Date.parse(text.endsWith("GMT") ? text : `${text} GMT`);
}

function lists(header: string, etag: string, weakToo: boolean): boolean {
  if (header === "*") return true;
  return header.match(ENTITY_TAG)?.some((tag) => tag === etag || (weakToo && tag === `W/${etag}`)) === true;
}

/** The status that a GET's preconditions call for (RFC 9110 section 13.2.2), or 200 to go on. */
export function checkConditions(fields: Fields, { etag, modifiedMs }: Validators): 200 | 304 | 412 {
  const match = fields.get("if-match");
  const holds =
    match === undefined ? !(modifiedMs > parseDate(fields.get("if-unmodified-since"))) : lists(match, etag, false);
  if (!holds) return 412;
  const noneMatch = fields.get("if-none-match");
  const current =
    noneMatch === undefined ? modifiedMs <= parseDate(fields.get("if-modified-since")) : lists(noneMatch, etag, true);
  return current ? 304 : 200;
}

/** RFC 9110 section 13.1.5. */
export function rangeApplies(fields: Fields, { etag, modifiedMs }: Validators): boolean {
  const condition = fields.get("if-range");
  return condition === undefined || condition === etag || parseDate(condition) === modifiedMs;
}
