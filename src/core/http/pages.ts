import { errorCode, errorText } from "../errors.ts";
import { utf8Bytes } from "../text/bytes.ts";
import { escapeHtml } from "../text/html.ts";
import type { Exchange } from "./exchange.ts";
import { Fields } from "./fields.ts";
import { isGrpc } from "./request.ts";
import { ResponseHead } from "./response.ts";
import { reasonFor } from "./status.ts";

export const PLAIN_TEXT = "text/plain; charset=utf-8";
export const HTML = "text/html; charset=utf-8";
export const JSON_TYPE = "application/json; charset=utf-8";

type Headers = Readonly<Record<string, string>>;

export function typedFields(type: string, headers: Headers = {}): Fields {
  return Fields.of({ "Content-Type": type, "X-Content-Type-Options": "nosniff", ...headers });
}

export function sendText(exchange: Exchange, status: number, type: string, text: string, headers?: Headers): void {
  const body = utf8Bytes(text);
  exchange.send(ResponseHead.sized(status, typedFields(type, headers), body.length), body);
}

/** Lets one of our pages load our own script and style, and nothing from elsewhere. */
export function pagePolicy(nonce: string): Headers {
  const own = `script-src 'nonce-${nonce}'; style-src 'nonce-${nonce}'; img-src 'self' data:; media-src 'self'; connect-src 'self'`;
  return {
    "Content-Security-Policy": `default-src 'none'; ${own}; form-action 'self'; base-uri 'none'; frame-ancestors 'self'`,
  };
}

/** One of our pages up to the start of its body. `assets` names its style and script. */
export function pageStart(title: string, assets: string, nonce: string): string {
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>${escapeHtml(title)}</title>
<link rel="icon" href="/_portico/icon.svg">
<link rel="stylesheet" href="/_portico/${assets}.css" nonce="${nonce}">
<script type="module" src="/_portico/${assets}.js" nonce="${nonce}"></script>
</head>
<body>`;
}

/** A small page of our own. `body` is HTML. */
export function simplePage(title: string, body: string, head = ""): string {
  return `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark"><title>${escapeHtml(title)}</title>${head}
<body style="font:1rem/1.5 system-ui,sans-serif;max-width:40rem;margin:3rem auto;padding:0 1rem;overflow-wrap:anywhere">
<h1>${escapeHtml(title)}</h1>
${body}
</body></html>
`;
}

/** Whether a browser is opening a page. Many programs accept HTML too, but only browsers send these as well. */
export function isBrowserNavigation(fields: Fields): boolean {
  if (!fields.get("accept")?.includes("text/html")) return false;
  return fields.has("upgrade-insecure-requests") || /^(?:document|i?frame)$/.test(fields.get("sec-fetch-dest") ?? "");
}

/** Whether a browser sent it, for a page or for anything in one. */
export function isFromBrowser(fields: Fields): boolean {
  // Over plain HTTP, a page can make its requests with no other sign than these two.
  const looksLikeOne = fields.has("accept-language") && fields.get("user-agent")?.startsWith("Mozilla/");
  return (
    looksLikeOne ||
    ["sec-fetch-dest", "referer", "origin"].some((key) => fields.has(key)) ||
    isBrowserNavigation(fields)
  );
}

/** Answers with a status and a sentence: a page for a browser, text for anything else. */
export function sendStatus(exchange: Exchange, status: number, detail: string, headers?: Headers): void {
  const title = `${status} ${reasonFor(status)}`;
  // A gRPC client would read the text as a message.
  if (isGrpc(exchange.request.fields)) exchange.send(ResponseHead.sized(status, Fields.of(headers ?? {}), 0));
  else if (exchange.request.fields.get("accept")?.includes("text/html")) {
    sendText(exchange, status, HTML, simplePage(title, `<p>${escapeHtml(detail)}</p>`), headers);
  } else {
    sendText(exchange, status, PLAIN_TEXT, `${title}\n${detail}\n`, headers);
  }
}

export function sendRedirect(exchange: Exchange, status: number, location: string): void {
  exchange.send(ResponseHead.sized(status, Fields.of({ Location: location }), 0));
}

/** Reports a failure as a status if that is still possible, and cuts the response if not. */
export function sendFailure(exchange: Exchange, status: number, detail: string, note: string): void {
  if (exchange.done) return;
  exchange.note = note;
  if (exchange.committed) exchange.abort(note);
  else sendStatus(exchange, status, detail, { "Cache-Control": "no-store" });
}

const RETRY_SECONDS = 5;

/** As `sendFailure`, for an app that gives no answer. A browser's page tries again by itself, if that repeats nothing. */
export function sendAppDown(exchange: Exchange, status: number, detail: string, note: string): void {
  const { method, fields, host } = exchange.request;
  if (exchange.done || exchange.committed || method !== "GET" || !fields.get("accept")?.includes("text/html"))
    return sendFailure(exchange, status, detail, note);
  exchange.note = note;
  const body = `<p>${escapeHtml(detail)}</p>
<p>The app may be down, or still starting. This page tries again every ${RETRY_SECONDS} seconds.</p>
<p><small>${status} ${reasonFor(status)}</small></p>`;
  const page = simplePage(
    `${host || "The app"} is not answering`,
    body,
    `<meta http-equiv="refresh" content="${RETRY_SECONDS}">`,
  );
  sendText(exchange, status, HTML, page, { "Cache-Control": "no-store", "Retry-After": String(RETRY_SECONDS) });
}

/** For an error that no handler expected. The cause goes to the log only. */
export function sendFault(exchange: Exchange, error: unknown): void {
  const status = /^E[MN]FILE$/.test(errorCode(error)) ? 503 : 500;
  sendFailure(exchange, status, "Portico could not answer this request. Its log says why.", errorText(error));
}

export function sendEmpty(exchange: Exchange, status: number, headers: Headers = {}): void {
  const fields = Fields.of(headers);
  exchange.send(status === 204 ? new ResponseHead(status, fields, 0) : ResponseHead.sized(status, fields, 0));
}
