import { resolveLimits } from "../../config/limits.ts";
import { errorText } from "../../errors.ts";
import { App } from "../../proxy/app.ts";
import { type Answer, ask } from "../../proxy/ask.ts";
import type { Upstream } from "../../proxy/upstream.ts";
import type { Services } from "../../server/services.ts";
import { AcmeFailure } from "./failure.ts";

const ANSWER_SECONDS = 60;
const MAX_ANSWER_BYTES = 512 * 1024;

/** `body` is a JWS, which is ASCII. */
export type Send = (method: "GET" | "HEAD" | "POST", url: string, body?: string) => Promise<Answer>;

/** Verified HTTPS to an authority (RFC 8555 section 6.1). */
export function transport(services: Services, ca: string | undefined, signal: AbortSignal): Send {
  return async (method, address, body) => {
    const url = URL.canParse(address) ? new URL(address) : undefined;
    if (url?.protocol !== "https:")
      throw new AcmeFailure(`the authority gave ${JSON.stringify(address)} in place of an https:// URL`);
    const host = url.hostname.replace(/^\[(.*)\]$/, "$1");
    const settings = { to: [{ kind: "https", host, port: Number(url.port || 443) } as const], verify: true, ca };
    const app = new App(
      services,
      resolveLimits(),
      { ...settings, health: undefined },
      { domain: host, entry: "secure" },
    );
    const request = [
      `${method} ${url.pathname}${url.search} HTTP/1.1`,
      `Host: ${url.host}`,
      "User-Agent: Portico",
      "Connection: close",
      ...(body === undefined ? [] : ["Content-Type: application/jose+json", `Content-Length: ${body.length}`]),
      "",
      body ?? "",
    ].join("\r\n");
    const question = { tlsName: host, request, seconds: ANSWER_SECONDS, maxBodyBytes: MAX_ANSWER_BYTES, signal };
    try {
      return (await ask(app.choose() as Upstream, question)) as Answer;
    } catch (error) {
      throw new AcmeFailure(`the authority could not be reached (${errorText(error)})`, { passing: true });
    }
  };
}
