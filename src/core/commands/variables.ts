import type { Exchange } from "../http/exchange.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { isForwardingClaim, isHopByHop } from "../http/header-roles.ts";
import type { UrlPath } from "../net/url-path.ts";
import { decodeSegment, removeDotSegments } from "../net/url-path.ts";
import { latin1Bytes, utf8Text } from "../text/bytes.ts";
import { hasRawBytes } from "../text/file-names.ts";

// Programs obey HTTP_PROXY and its relatives (CVE-2016-5385). Credentials and the body's own headers
// are left out as RFC 3875 section 4.1.18 advises.
const WITHHELD = /(?:^|-)proxy(?:-|$)|^(?:authorization|auth|timeout|content-length|content-type)$/;

export type Variables = Record<string, string | undefined>;

function pathInfo(path: string): string | undefined {
  const decoded = decodeSegment(removeDotSegments(path));
  // An escaped slash could bring dot segments back, and an environment holds only text.
  return decoded === undefined || /(?:^|[/\\])\.\.(?:[/\\]|$)/.test(decoded) || hasRawBytes(decoded)
    ? undefined
    : decoded;
}

function asText(value: string): string {
  return /[\x80-\xff]/.test(value) ? utf8Text(latin1Bytes(value)) : value;
}

/** The request as CGI variables (RFC 3875 section 4.1); undefined if its path can't be one. */
export function cgiVariables(exchange: Exchange, url: UrlPath, port: number): Variables | undefined {
  const { request, client, user } = exchange;
  const path = pathInfo(url.path);
  if (path === undefined) return undefined;
  const variables: Variables = {};
  const put = (_name: string, value: string, key: string): void => {
    // Only hyphens become underscores, so that one header can't pose as another.
    if (!/^[a-z\d-]+$/.test(key) || WITHHELD.test(key) || isHopByHop(key)) return;
    const name = `HTTP_${key.toUpperCase().replaceAll("-", "_")}`;
    const earlier = variables[name];
    variables[name] =
      earlier === undefined ? asText(value) : `${earlier}${key === "cookie" ? ";" : ","} ${asText(value)}`;
  };
  request.fields.forEach((name, value, key) => void (isForwardingClaim(key) || put(name, value, key)));
  exchange.addedHeaders?.forEach(put);
  const sized = request.bodyLength !== UNKNOWN_LENGTH && request.fields.has("content-length");
  return {
    ...variables,
    GATEWAY_INTERFACE: "CGI/1.1",
    SERVER_SOFTWARE: "Portico",
    SERVER_PROTOCOL: `HTTP/${request.version}`,
    SERVER_NAME: request.host,
    SERVER_PORT: String(port),
    HTTPS: client.secure ? "on" : undefined,
    REQUEST_METHOD: request.method,
    SCRIPT_NAME: "",
    PATH_INFO: path,
    QUERY_STRING: asText(url.query.slice(1)),
    CONTENT_LENGTH: sized ? String(request.bodyLength) : undefined,
    CONTENT_TYPE: request.fields.get("content-type"),
    REMOTE_ADDR: client.address,
    REMOTE_USER: user,
  };
}
