import type { WireRequest } from "../../core/websocket/wire.ts";
import { bodyOf } from "./body.ts";
import type { Answer } from "./call.ts";
import { checkIntegrity, toResponse } from "./response.ts";

const MAX_REDIRECTS = 20;
const REDIRECTS = [301, 302, 303, 307, 308];

export type Send = (
  request: WireRequest,
  body: ReadableStream<Uint8Array> | undefined,
  signal: AbortSignal,
) => Promise<Answer>;

/** Relative URLs start where a page's own `fetch` would start them, if the link goes to that page's server. */
function baseFor(origin: string): string {
  const { document, location } = globalThis as { document?: { baseURI: string }; location?: { href: string } };
  const page = document?.baseURI ?? location?.href;
  return page?.startsWith(`${origin}/`) ? page : origin;
}

/** What `fetch` does around one request and its answer: reads its arguments and follows redirects. */
export async function fetchThrough(
  send: Send,
  origin: string,
  input: string | URL | Request,
  init?: RequestInit,
): Promise<Response> {
  const options = { duplex: "half", ...init } as RequestInit;
  const request =
    input instanceof Request ? new Request(input, options) : new Request(new URL(input, baseFor(origin)).href, options);
  // A request's own signal stops following its source once the request has been collected.
  const signal = init?.signal ?? (input instanceof Request ? input : request).signal;
  signal.throwIfAborted();
  if (/^(?:data|blob):/.test(request.url)) return fetch(request);
  const headers = new Headers(request.headers);
  if (!headers.has("accept")) headers.set("accept", "*/*");
  let [url, method, body] = [new URL(request.url), request.method, await bodyOf(request, init?.body)];
  for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
    if (!/^https?:$/.test(url.protocol)) throw new TypeError(`${url.protocol} URLs can't be fetched`);
    if (body instanceof Blob) headers.set("content-length", String(body.size));
    url.hash = "";
    const target = url.origin === origin ? url.pathname + url.search : url.href;
    const upload = body instanceof Blob ? (body.size > 0 ? body.stream() : undefined) : body;
    const answer = await send(
      { method, url: target, headers: [...headers], body: upload !== undefined },
      upload,
      signal,
    );
    const { status } = answer;
    const location = REDIRECTS.includes(status) ? new Headers(answer.headers).get("location") : null;
    if (location === null || request.redirect === "manual") {
      const response = toResponse(answer, method, url, hops > 0);
      if (request.integrity || init?.integrity) await checkIntegrity(response, init?.integrity ?? request.integrity);
      return response;
    }
    void answer.body.cancel().catch(() => {});
    if (request.redirect === "error") throw new TypeError(`${url.href} redirects, and the request forbids that`);
    if ((status === 303 && method !== "HEAD") || (status <= 302 && method === "POST")) {
      [method, body] = ["GET", undefined];
      for (const name of ["length", "type", "encoding", "language", "location"]) headers.delete(`content-${name}`);
    } else if (body instanceof ReadableStream) throw new TypeError("A streamed body can't follow a redirect");
    const next = new URL(location, url);
    if (next.origin !== url.origin)
      for (const name of ["authorization", "proxy-authorization", "cookie"]) headers.delete(name);
    url = next;
  }
  throw new TypeError(`More than ${MAX_REDIRECTS} redirects`);
}
