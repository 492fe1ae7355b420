import type { WireRequest } from "../../core/websocket/wire.ts";
import type { Answer } from "./call.ts";

const MAX_REDIRECTS = 20;
const REDIRECTS = [301, 302, 303, 307, 308];
const WITHOUT_BODY = [204, 205, 304];

export type Send = (
  request: WireRequest,
  body: ReadableStream<Uint8Array> | undefined,
  signal: AbortSignal,
) => Promise<Answer>;

/** A blob has a length and can be sent again after a redirect; a stream has and can neither. */
async function bodyOf(request: Request, given: unknown): Promise<Blob | ReadableStream<Uint8Array> | undefined> {
  if (given instanceof Blob) return given;
  const streamed =
    given instanceof ReadableStream || (typeof given === "object" && given !== null && Symbol.asyncIterator in given);
  if (streamed && request.body) return request.body;
  return request.method === "GET" || request.method === "HEAD" ? undefined : request.blob();
}

function toResponse(
  { status, reason, headers, body }: Answer,
  method: string,
  url: URL,
  redirected: boolean,
): Response {
  const fields = new Headers(headers);
  const coding = fields.get("content-encoding")?.toLowerCase();
  const empty = method === "HEAD" || WITHOUT_BODY.includes(status);
  if (empty) void body.pipeTo(new WritableStream()).catch(() => {});
  const decodes = !empty && (coding === "gzip" || coding === "deflate");
  const content = decodes
    ? body.pipeThrough(new DecompressionStream(coding) as unknown as TransformStream<Uint8Array, Uint8Array>)
    : body;
  const response = new Response(empty ? null : content, { status, statusText: reason, headers: fields });
  return Object.defineProperties(response, { url: { value: url.href }, redirected: { value: redirected } });
}

/** What `fetch` does around one request and its answer: reads its arguments and follows redirects. */
export async function fetchThrough(
  send: Send,
  base: URL,
  input: string | URL | Request,
  init?: RequestInit,
): Promise<Response> {
  const request = new Request(input instanceof Request ? input : new URL(input, base).href, {
    duplex: "half",
    ...init,
  } as RequestInit);
  // A request's own signal stops following its source once the request has been collected.
  const signal = init?.signal ?? (input instanceof Request ? input : request).signal;
  const headers = new Headers(request.headers);
  let [url, method, body] = [new URL(request.url), request.method, await bodyOf(request, init?.body)];
  for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
    if (body instanceof Blob) headers.set("content-length", String(body.size));
    url.hash = "";
    const target = url.origin === base.origin ? url.pathname + url.search : url.href;
    const upload = body instanceof Blob ? (body.size > 0 ? body.stream() : undefined) : body;
    const answer = await send(
      { method, url: target, headers: [...headers], body: upload !== undefined },
      upload,
      signal,
    );
    const { status } = answer;
    const location = REDIRECTS.includes(status) ? new Headers(answer.headers).get("location") : null;
    if (location === null || request.redirect === "manual") return toResponse(answer, method, url, hops > 0);
    void answer.body.cancel().catch(() => {});
    if (request.redirect === "error") throw new TypeError(`${url.href} redirects, and the request forbids that`);
    if ((status === 303 && method !== "HEAD") || (status <= 302 && method === "POST")) {
      [method, body] = ["GET", undefined];
      for (const name of ["length", "type", "encoding", "language", "location"]) headers.delete(`content-${name}`);
    } else if (body instanceof ReadableStream) throw new TypeError("A streamed body can't follow a redirect");
    const next = new URL(location, url);
    if (next.origin !== url.origin) for (const name of ["authorization", "cookie"]) headers.delete(name);
    url = next;
  }
  throw new TypeError(`More than ${MAX_REDIRECTS} redirects`);
}
