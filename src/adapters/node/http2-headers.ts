import type { OutgoingHttpHeaders } from "node:http2";
import type { Fields } from "../../core/http/fields.ts";
import type { ResponseHead } from "../../core/http/response.ts";

/** RFC 9113 section 8.2.2. */
const NOT_CARRIED = new Set(
  "connection http2-settings keep-alive proxy-connection te transfer-encoding upgrade".split(" "),
);
const KEPT_APART = new Set(["set-cookie", "www-authenticate"]);
/** These are no lists: joined, they would name another address, date or file. */
const FIRST_ONLY = new Set(
  "age content-disposition content-location content-range date etag expires last-modified location retry-after".split(
    " ",
  ),
);

/** The runtimes refuse repeats of most headers, so only those that can't be joined stay apart. */
export function headersOf(fields: Fields): OutgoingHttpHeaders {
  const headers: Record<string, string | string[]> = Object.create(null);
  fields.forEach((_name, value, key) => {
    const earlier = headers[key];
    if (earlier === undefined) {
      if (!NOT_CARRIED.has(key)) headers[key] = value;
    } else if (KEPT_APART.has(key)) headers[key] = [earlier, value].flat();
    else if (!FIRST_ONLY.has(key)) headers[key] = `${earlier}, ${value}`;
  });
  return headers;
}

export function responseHeaders({ status, fields }: ResponseHead): OutgoingHttpHeaders {
  const headers = headersOf(fields);
  headers[":status"] = status;
  // An HTTP/2 client takes a length that no body follows for a malformed response (RFC 9113 section 8.1.1).
  if (status < 200 || status === 204 || status === 205) delete headers["content-length"];
  return headers;
}
