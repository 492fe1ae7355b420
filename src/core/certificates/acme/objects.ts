// As much of RFC 8555 section 7.1 as we read.
import * as v from "valibot";
import type { Answer } from "../../proxy/ask.ts";
import { utf8Text } from "../../text/bytes.ts";
import { AcmeFailure } from "./failure.ts";

const MAX_PROBLEM_TEXT = 600;
const MAX_WORD = 60;
const status = v.pipe(v.string(), v.maxLength(MAX_WORD));
const text = v.nullish(v.string());

export const PROBLEM = v.object({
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
