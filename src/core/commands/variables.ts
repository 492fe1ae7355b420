import type { Exchange } from "../http/exchange.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { isForwardingClaim, isHopByHop } from "../http/header-roles.ts";
import { SIGN_IN, TAKEN_CREDENTIALS } from "../http/sign-in.ts";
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

/** The `HTTP_*` variables, as Latin-1 text. */
export function headerVariables(exchange: Exchange, withholds: (key: string) => boolean): Record<string, string> {
  const { request, headersForApp } = exchange;
  const fields = request.fields.copy().remove(isForwardingClaim);
  const variables: Record<string, string> = {};
  (headersForApp === undefined ? fields : fields.overlaid(headersForApp)).forEach((_name, value, key) => {
    // Only hyphens become underscores, so that one header can't pose as another.
    if (!/^[a-z\d-]+$/.test(key) || withholds(key) || isHopByHop(key)) return;
    const name = `HTTP_${key.toUpperCase().replaceAll("-", "_")}`;
    const earlier = variables[name];
    variables[name] = earlier === undefined ? value : `${earlier}${key === "cookie" ? ";" : ","} ${value}`;
  });
  return variables;
}

/** How Portico signed the user in (RFC 3875 section 4.1.1), in the words that Apache's modules use. */
export function authType(exchange: Exchange): string | undefined {
  const signedIn = SIGN_IN.get(exchange);
  if (exchange.user === undefined || typeof signedIn !== "object") return undefined;
  if (TAKEN_CREDENTIALS.get(exchange) !== undefined) return "Basic";
  if (signedIn.claims !== undefined) return "openid-connect";
  return signedIn.password !== undefined ? "form" : signedIn.service !== undefined ? "forward" : "certificate";
}

/** The request as CGI variables (RFC 3875 section 4.1); undefined if its path can't be one. */
export function cgiVariables(exchange: Exchange, url: UrlPath, port: number): Variables | undefined {
  const { request, client, user } = exchange;
  const path = pathInfo(url.path);
  if (path === undefined) return undefined;
  const headers = Object.entries(headerVariables(exchange, (key) => WITHHELD.test(key)));
  const variables = Object.fromEntries(headers.map(([name, value]) => [name, asText(value)]));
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
    REMOTE_PORT: String(client.relayed ? 0 : client.connection.remotePort),
    REMOTE_USER: user,
    AUTH_TYPE: authType(exchange),
  };
}
