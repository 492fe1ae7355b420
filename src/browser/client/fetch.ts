import { latin1Text } from "../../core/text/bytes.ts";
import type { WireRequest } from "../../core/websocket/wire.ts";
import { bodyOf } from "./body.ts";
import type { Answer } from "./call.ts";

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

const WITHOUT_BODY = [204, 205, 304];

/** Gives a response, and its clones, the values that its constructor does not take. */
function withValues(response: Response, values: object): Response {
  const clone = (): Response => withValues(Response.prototype.clone.call(response) as Response, values);
  for (const [name, value] of Object.entries({ ...values, clone })) Object.defineProperty(response, name, { value });
  return response;
}

function toResponse(
  { status, reason, headers, body }: Answer,
  method: string,
  url: URL,
  redirected: boolean,
): Response {
  const fields = new Headers(headers);
  const coding = fields.get("content-encoding")?.toLowerCase().replace(/^x-/, "");
  const empty = method === "HEAD" || WITHOUT_BODY.includes(status);
  if (empty) void body.pipeTo(new WritableStream()).catch(() => {});
  const decodes = !empty && (coding === "gzip" || coding === "deflate");
  const content = decodes
    ? body.pipeThrough(new DecompressionStream(coding) as unknown as TransformStream<Uint8Array, Uint8Array>)
    : body;
  // Apps may answer with a status up to 999, or a reason, that the constructor refuses.
  const response = new Response(empty ? null : content, { status: Math.min(status, 599), headers: fields });
  return withValues(response, { status, statusText: reason, url: url.href, redirected });
}

/** Subresource Integrity: one of the hashes of the strongest algorithm named must match. */
async function checkIntegrity(response: Response, integrity: string): Promise<void> {
  const hashes = [...integrity.matchAll(/(?:^|\s)sha(256|384|512)-([\w+/-]*)/gi)];
  if (hashes.length === 0) return;
  const bits = Math.max(...hashes.map((hash) => Number(hash[1])));
  const bytes = await response.clone().arrayBuffer();
  const digest = btoa(latin1Text(new Uint8Array(await crypto.subtle.digest(`SHA-${bits}`, bytes)))).replace(/=+$/, "");
  const matches = ([, size, text = ""]: string[]): boolean =>
    Number(size) === bits && text.replaceAll("-", "+").replaceAll("_", "/") === digest;
  if (!hashes.some(matches)) throw new TypeError(`${response.url} does not match its integrity hash`);
}
