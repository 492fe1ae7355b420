// RFC 4918 section 10.4.
import { Refusal } from "./refusal.ts";

export interface IfCondition {
  readonly negated: boolean;
  readonly kind: "token" | "etag";
  readonly value: string;
}

/** It holds if all its conditions do. The header holds if any list does. */
export interface IfList {
  /** Undefined for the request's own target. */
  readonly url: string | undefined;
  readonly conditions: readonly IfCondition[];
}

const MAX_LISTS = 64;
const LIST = /\s*(?:<([^>]*)>\s*)?\(((?:\s*(?:not\s*)?(?:<[^>]*>|\[[^\]]*\]))+)\s*\)\s*,?/iy;
const CONDITION = /(not\s*)?(?:<([^>]*)>|\[([^\]]*)\])/gi;

/** Throws `Refusal`. */
export function parseIf(header: string): IfList[] {
  const lists: IfList[] = [];
  for (let at = 0; at < header.length; at = LIST.lastIndex) {
    LIST.lastIndex = at;
    const match = LIST.exec(header);
    if (match === null || lists.length === MAX_LISTS)
      throw new Refusal(400, "The If header is malformed, or too long.");
    const conditions = [...(match[2] ?? "").matchAll(CONDITION)].map(
      ([, not, token, etag = ""]): IfCondition => ({
        negated: not !== undefined,
        kind: token === undefined ? "etag" : "token",
        value: token ?? etag,
      }),
    );
    lists.push({ url: match[1] ?? lists.at(-1)?.url, conditions });
  }
  return lists;
}
