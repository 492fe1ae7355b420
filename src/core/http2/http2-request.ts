import { Fields, MAX_FIELDS } from "../http/fields.ts";
import { parseLength, UNKNOWN_LENGTH } from "../http/framing.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import type { RequestChecker, RequestHead } from "../http/request.ts";

// RFC 9113 section 8.2.2.
const ABOUT_A_CONNECTION = /^(?:connection|keep-alive|proxy-connection|transfer-encoding|upgrade)$/;

/** Turns a header list (name, value, name, …) into the request that HTTP/1.1 would have carried (RFC 9113 section 8.3.1). */
export function readHttp2Request(
  list: readonly string[],
  hasBody: boolean,
  maxBytes: number,
  parser: RequestChecker,
): RequestHead {
  const pseudo = new Map<string, string>();
  const cookies: string[] = [];
  const rest = new Fields();
  let size = 0;
  for (let at = 0; at < list.length; at += 2) {
    const [name, value] = [list[at] as string, list[at + 1] as string];
    size += name.length + value.length;
    if (name.startsWith(":")) pseudo.set(name, value);
    else if (name === "cookie") cookies.push(value);
    else if (ABOUT_A_CONNECTION.test(name)) throw new ProtocolError(`HTTP/2 has no ${name} header`);
    else rest.addChecked(name, value);
  }
  if (size > maxBytes || list.length > 2 * MAX_FIELDS) throw new ProtocolError("the head is too large", 431);
  const authority = pseudo.get(":authority") ?? rest.get("host") ?? "";
  if ((rest.get("host") ?? authority).toLowerCase() !== authority.toLowerCase())
    throw new ProtocolError("Host and :authority differ");
  const fields = new Fields().addChecked("Host", authority).addAll(rest.remove((key) => key === "host"));
  if (cookies.length > 0) fields.addChecked("cookie", cookies.join("; "));
  const method = pseudo.get(":method") ?? "";
  if (method === "CONNECT") return parser.check(method, authority, "2", fields, 0);
  const path = pseudo.get(":path") ?? "";
  if (!path.startsWith("/") && path !== "*") throw new ProtocolError(":path is not a path");
  const declared = fields.get("content-length");
  const length = declared === undefined ? (hasBody ? UNKNOWN_LENGTH : 0) : parseLength(declared);
  if (length > 0 && !hasBody) throw new ProtocolError("Content-Length promises a body that the request does not have");
  return parser.check(method, path, "2", fields, length);
}
