import { errorText } from "../../errors.ts";
import type { Answer, AskContext } from "../../proxy/ask.ts";
import { askUrl } from "../../proxy/ask.ts";
import { AcmeFailure } from "./failure.ts";

const ANSWER_SECONDS = 60;
const MAX_ANSWER_BYTES = 512 * 1024;

/** `body` is a JWS. */
export type Send = (method: "GET" | "HEAD" | "POST", url: string, body?: string) => Promise<Answer>;

/** Verified HTTPS to an authority (RFC 8555 section 6.1). */
export function transport(
  context: AskContext,
  ca: string | undefined,
  signal: AbortSignal | undefined,
  seconds = ANSWER_SECONDS,
): Send {
  return async (method, address, body) => {
    const url = URL.canParse(address) ? new URL(address) : undefined;
    if (url?.protocol !== "https:")
      throw new AcmeFailure(`the authority gave ${JSON.stringify(address)} in place of an https:// URL`);
    const headers = body === undefined ? undefined : { "Content-Type": "application/jose+json" };
    try {
      const bounds = { seconds, maxBodyBytes: MAX_ANSWER_BYTES, signal };
      return await askUrl(context, url, { method, headers, body, ca, ...bounds });
    } catch (error) {
      throw new AcmeFailure(`the authority could not be reached (${errorText(error)})`, { passing: true });
    }
  };
}
