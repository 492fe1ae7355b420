import { latin1Text } from "../../core/text/bytes.ts";
import type { Answer } from "./call.ts";

const WITHOUT_BODY = [204, 205, 304];

/** Gives a response, and its clones, the values that its constructor does not take. */
function withValues(response: Response, values: object): Response {
  const clone = (): Response => withValues(Response.prototype.clone.call(response) as Response, values);
  for (const [name, value] of Object.entries({ ...values, clone })) Object.defineProperty(response, name, { value });
  return response;
}

export function toResponse(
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
export async function checkIntegrity(response: Response, integrity: string): Promise<void> {
  const hashes = [...integrity.matchAll(/(?:^|\s)sha(256|384|512)-([\w+/-]*)/gi)];
  if (hashes.length === 0) return;
  const bits = Math.max(...hashes.map((hash) => Number(hash[1])));
  const bytes = await response.clone().arrayBuffer();
  const digest = btoa(latin1Text(new Uint8Array(await crypto.subtle.digest(`SHA-${bits}`, bytes)))).replace(/=+$/, "");
  const matches = ([, size, text = ""]: string[]): boolean =>
    Number(size) === bits && text.replaceAll("-", "+").replaceAll("_", "/") === digest;
  if (!hashes.some(matches)) throw new TypeError(`${response.url} does not match its integrity hash`);
}
