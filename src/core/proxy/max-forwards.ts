import type { Exchange } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { sendStatus } from "../http/pages.ts";
import { ResponseHead } from "../http/response.ts";

const MOST_HOPS = 2 ** 31 - 1;

/** Counts this hop in `Max-Forwards` (RFC 9110 section 7.6.2). False if it is the last. */
export function countHop({ method, fields }: Exchange["request"]): boolean {
  if (method !== "OPTIONS" && method !== "TRACE") return true;
  const text = fields.get("max-forwards") ?? "";
  if (!/^\d+$/.test(text)) return true;
  const left = Number(text);
  if (left > 0) fields.set("Max-Forwards", String(Math.min(left - 1, MOST_HOPS)));
  return left > 0;
}

/** Portico echoes no TRACE, which would show the request's credentials. */
export function answerAsLastHop(exchange: Exchange): void {
  if (exchange.request.method === "OPTIONS") exchange.send(new ResponseHead(204, new Fields(), 0));
  else sendStatus(exchange, 405, "Portico itself does not answer TRACE.", { Allow: "OPTIONS" });
}
