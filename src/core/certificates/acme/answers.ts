// Reading an authority's answers. It needs none of the libraries that signing does.
import * as v from "valibot";
import type { Clock } from "../../platform/clock.ts";
import type { Answer } from "../../proxy/ask.ts";
import { utf8Text } from "../../text/bytes.ts";
import { AcmeFailure } from "./failure.ts";

// As much of RFC 8555 section 7.1 as we read.

const MAX_PROBLEM_TEXT = 600;
const MAX_WORD = 60;
const status = v.pipe(v.string(), v.maxLength(MAX_WORD));
const text = v.nullish(v.string());

const PROBLEM = v.object({
  type: text,
  detail: text,
  subproblems: v.nullish(v.array(v.object({ detail: text }))),
});

export const DIRECTORY = v.object({
  newNonce: v.string(),
  newAccount: v.string(),
  newOrder: v.string(),
  renewalInfo: v.fallback(text, undefined),
  meta: v.nullish(
    v.object({
      termsOfService: text,
      externalAccountRequired: v.fallback(v.optional(v.boolean()), undefined),
      profiles: v.fallback(v.optional(v.record(v.string(), v.unknown())), undefined),
    }),
  ),
});

/** RFC 9773 section 4.2. */
export const RENEWAL_INFO = v.object({
  suggestedWindow: v.object({ start: v.string(), end: v.string() }),
  explanationURL: v.fallback(v.optional(v.string()), undefined),
});

export const ACCOUNT = v.object({ contact: v.fallback(v.optional(v.array(v.string())), undefined) });

export const ORDER = v.object({
  status,
  authorizations: v.array(v.string()),
  finalize: v.string(),
  certificate: text,
  error: v.nullish(PROBLEM),
});

export const AUTHORIZATION = v.object({
  status,
  challenges: v.nullish(
    v.array(v.object({ type: v.string(), url: v.string(), status: text, token: text, error: v.nullish(PROBLEM) })),
    [],
  ),
});

export function readObject<Schema extends v.GenericSchema>(
  schema: Schema,
  what: string,
  { body }: Answer,
): v.InferOutput<Schema> {
  try {
    return v.parse(schema, JSON.parse(utf8Text(body)));
  } catch {
    throw new AcmeFailure(`the authority's answer is not ${what} (is tls.acme.directory right?)`);
  }
}

export function describeProblem({ type, detail, subproblems }: v.InferOutput<typeof PROBLEM>): string {
  const details = [detail, ...(subproblems ?? []).map((each) => each.detail)].filter(Boolean).join("; ");
  const kind = type?.slice(type.lastIndexOf(":") + 1).slice(0, MAX_WORD) ?? "no type";
  return `${details.slice(0, MAX_PROBLEM_TEXT)} (${kind})`.trim();
}

export function locationOf({ fields }: Answer): string {
  return fields.get("location") ?? "";
}

/** Seconds or a date (RFC 9110 section 10.2.3); 0 if there is neither. */
export function retryAfterMs({ fields }: Answer, clock: Clock): number {
  const value = fields.get("retry-after") ?? "";
  return /^\d+$/.test(value) ? Number(value) * 1000 : Math.max(0, Date.parse(value) - clock.now() || 0);
}

export function problemOf({ body }: Answer): v.InferOutput<typeof PROBLEM> | undefined {
  try {
    return v.parse(PROBLEM, JSON.parse(utf8Text(body)));
  } catch {
    return undefined;
  }
}

/** Throws `AcmeFailure` unless the answer is a success. */
export function checked(answer: Answer, clock: Clock): Answer {
  if (answer.status < 300) return answer;
  const problem = problemOf(answer);
  const { status } = answer;
  const waitMs = retryAfterMs(answer, clock);
  throw new AcmeFailure(`the authority answered ${status}${problem ? `: ${describeProblem(problem)}` : ""}`, {
    // With Retry-After, that wait applies in place of our longer back-off.
    costly: problem !== undefined && status < 500 && waitMs === 0,
    // Let's Encrypt reads from replicas, which may not yet have what it has just made.
    passing: status >= 500 || status === 429 || status === 404,
    waitMs,
    status,
  });
}
