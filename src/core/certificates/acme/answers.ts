// Reading an authority's answers. It needs none of the libraries that signing does.
import * as v from "valibot";
import type { Clock } from "../../platform/clock.ts";
import type { Answer } from "../../proxy/ask.ts";
import { utf8Text } from "../../text/bytes.ts";
import { AcmeFailure } from "./failure.ts";
import { describeProblem, PROBLEM } from "./objects.ts";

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
    // An authority that names a time knows best.
    costly: problem !== undefined && status < 500 && waitMs === 0,
    // Let's Encrypt reads from replicas, which may not yet have what it has just made.
    passing: status >= 500 || status === 429 || status === 404,
    waitMs,
    status,
  });
}
