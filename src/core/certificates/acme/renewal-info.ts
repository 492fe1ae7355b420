import { errorText } from "../../errors.ts";
import type { Clock } from "../../platform/clock.ts";
import { checked, RENEWAL_INFO, readObject, retryAfterMs } from "./answers.ts";
import { readDirectory } from "./directory.ts";
import { AcmeFailure } from "./failure.ts";
import type { OrderContext } from "./order-context.ts";
import { afterSilence, afterSuggestion, type Schedule, type Suggestion } from "./schedule.ts";
import { type Send, transport } from "./transport.ts";

const MAX_URL_TEXT = 300;

/** Asks the authority when to renew (RFC 9773 section 4), and gives the schedule that follows. Never rejects. */
export async function askWhenToRenew(context: OrderContext, name: string, schedule: Schedule): Promise<Schedule> {
  const { services, settings, signal } = context;
  const { clock } = services.platform;
  try {
    const found = await fetchSuggestion(
      transport(services, settings.ca, signal),
      clock,
      settings.directory,
      schedule.id,
    );
    if (found === undefined) return afterSilence(schedule, false, clock.now());
    const next = afterSuggestion(schedule, found, clock.now());
    const isPast = found.end <= clock.now();
    if (next.window !== schedule.window && (isPast || found.explanation)) {
      const when = isPast ? "now" : `from ${new Date(found.start).toISOString()}`;
      const why = found.explanation ? ` See ${found.explanation.slice(0, MAX_URL_TEXT)}` : "";
      services.log.message("info", `The authority asks to renew the certificate for ${name} ${when}.${why}`);
    }
    return next;
  } catch (error) {
    if (signal.aborted) return schedule;
    const next = afterSilence(
      schedule,
      isTemporary(error),
      clock.now(),
      error instanceof AcmeFailure ? error.waitMs : 0,
    );
    const again = `the next try is in ${Math.round((next.askAt - next.askedAt) / 60_000)} min`;
    services.log.message("warn", `No renewal information for ${name}: ${errorText(error)}; ${again}.`);
    return next;
  }
}

/** Undefined if the authority gives none. */
async function fetchSuggestion(
  send: Send,
  clock: Clock,
  directory: string,
  id: string,
): Promise<(Suggestion & { readonly explanation: string | undefined }) | undefined> {
  const { renewalInfo } = await readDirectory(send, clock, directory);
  if (!renewalInfo) return undefined;
  const answer = checked(await send("GET", `${renewalInfo.replace(/\/$/, "")}/${id}`), clock);
  const { suggestedWindow, explanationURL } = readObject(RENEWAL_INFO, "renewal information", answer);
  const [start, end] = [Date.parse(suggestedWindow.start), Date.parse(suggestedWindow.end)];
  if (!(start < end)) throw new AcmeFailure("the authority's window does not end after it starts");
  const retryAfter = answer.fields.get("retry-after") ?? "";
  const waitMs = /^\d+$| GMT$/.test(retryAfter) ? retryAfterMs(answer, clock) : undefined;
  return { start, end, waitMs, explanation: explanationURL };
}

/** Section 4.3.3: a timeout or a 5xx. */
function isTemporary(error: unknown): boolean {
  return (
    error instanceof AcmeFailure && (error.status >= 500 || (error.status === 0 && /no answer in/.test(error.message)))
  );
}
