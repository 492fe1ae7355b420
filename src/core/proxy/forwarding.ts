import type { Exchange } from "../http/exchange.ts";
import { type Fields, splitTokens } from "../http/fields.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { ResponseHead } from "../http/response.ts";
import type { ParsedResponse } from "../http/response-parser.ts";
import { urlHost } from "../routing/hosts.ts";

// RFC 9110 section 7.6.1.
export function isHopByHop(key: string): boolean {
  switch (key) {
    case "connection":
    case "keep-alive":
    case "proxy-connection":
    case "proxy-authenticate":
    case "proxy-authorization":
    case "te":
    case "transfer-encoding":
    case "upgrade":
    case "http2-settings":
      return true;
    default:
      return false;
  }
}

// With underscores too, which CGI-style apps can't tell from hyphens.
const CLAIM = /^(?:forwarded$|x[-_]forwarded[-_]|x[-_]real[-_]ip$)/;

/** Whether a header says who the client is, which only a proxy may do. */
export function isForwardingClaim(key: string): boolean {
  const first = key.charCodeAt(0);
  return (first === 0x78 || first === 0x66) && CLAIM.test(key);
}

const IDENTITY =
  /^(?:remote[-_]|x[-_](?:auth[-_]request|authentik|webauth|remote)[-_]|x[-_](?:auth[-_])?(?:user|email)$|x-forwarded-(?:user|email|groups|preferred-username)$)/;

/** Whether a header tells an app who is signed in. */
export function isIdentity(key: string): boolean {
  return IDENTITY.test(key);
}

function staysHere(key: string): boolean {
  return isHopByHop(key) || isForwardingClaim(key);
}

/** Tells the fields of one message that must not go on: the fixed ones, and those that Connection names. */
export function hopByHopOf(fields: Fields): (key: string) => boolean {
  const connection = fields.get("connection");
  if (connection === undefined || connection === "keep-alive") return isHopByHop;
  // A sender must not be able to remove what frames and routes the message.
  const named = new Set(splitTokens(connection).filter((key) => key !== "content-length" && key !== "host"));
  return (key) => isHopByHop(key) || named.has(key);
}

/** The head that an app gets. */
export function forwardedHead(exchange: Exchange, target: string, host: string, upgrade: string | undefined): string {
  const { request, client } = exchange;
  const hopByHop = hopByHopOf(request.fields);
  const authority = request.authority || urlHost(host);
  let head = `${request.method} ${target} HTTP/1.1\r\n`;
  if (request.authority === "") request.fields.set("Host", authority);
  head += request.fields.toText(hopByHop === isHopByHop ? staysHere : (key) => hopByHop(key) || isForwardingClaim(key));
  if (exchange.vouched !== undefined) head += exchange.vouched.toText();
  if (request.bodyLength === UNKNOWN_LENGTH) head += "Transfer-Encoding: chunked\r\n";
  if (upgrade !== undefined) head += `Connection: Upgrade\r\nUpgrade: ${upgrade}\r\n`;
  const scheme = client.secure ? "https" : "http";
  return `${head}X-Real-IP: ${client.address}\r\nX-Forwarded-For: ${client.address}\r\nX-Forwarded-Proto: ${scheme}\r\nX-Forwarded-Host: ${client.authority ?? authority}\r\n\r\n`;
}

/** The trailers that an app gets, for a request whose head had `fields`. */
export function forwardedTrailers(fields: Fields, trailers: Fields): Fields {
  const hopByHop = hopByHopOf(fields);
  return trailers.remove((key) => hopByHop(key) || isForwardingClaim(key) || isIdentity(key));
}

/** The head that a client gets. */
export function relayedHead(response: ParsedResponse, hopByHop = hopByHopOf(response.fields)): ResponseHead {
  const { status, reason, fields, length } = response;
  // RFC 9110 sections 15.5.22 and 8.6.
  const upgrade = status === 426 ? fields.get("upgrade") : undefined;
  if (status < 200 || status === 204) fields.remove(isLength);
  fields.remove(hopByHop);
  if (upgrade !== undefined) fields.add("Upgrade", upgrade);
  return new ResponseHead(status, fields, length, reason);
}

function isLength(key: string): boolean {
  return key === "content-length";
}
