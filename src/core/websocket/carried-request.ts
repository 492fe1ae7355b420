import type { Exchange } from "../http/exchange.ts";
import { Fields, MAX_FIELDS } from "../http/fields.ts";
import { parseLength, UNKNOWN_LENGTH } from "../http/framing.ts";
import { isForwardingClaim } from "../http/header-roles.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import type { RequestChecker, RequestHead } from "../http/request.ts";
import { OWN_COOKIES, TAKEN_CREDENTIALS } from "../http/sign-in.ts";
import { strictUtf8Text } from "../text/bytes.ts";
import type { WireRequest } from "./wire.ts";

const ABOUT_A_CONNECTION = /^(?:connection|keep-alive|transfer-encoding|upgrade|expect)$/;
const CREDENTIALS = ["Authorization", "Cookie"];

function isPair(value: unknown): boolean {
  return Array.isArray(value) && value.length === 2 && value.every((part) => typeof part === "string");
}

function decode(payload: Uint8Array): WireRequest {
  let value: Partial<Record<keyof WireRequest, unknown>> | undefined;
  try {
    value = JSON.parse(strictUtf8Text(payload) ?? "");
  } catch {
    throw new ProtocolError("the request is not JSON");
  }
  const { method, url, headers = [], body = false } = value ?? {};
  if (
    typeof method !== "string" ||
    typeof url !== "string" ||
    typeof body !== "boolean" ||
    !Array.isArray(headers) ||
    !headers.every(isPair)
  ) {
    throw new ProtocolError("the request lacks a method or a url, or has a value of the wrong type");
  }
  if (headers.length > MAX_FIELDS) throw new ProtocolError(`the head has more than ${MAX_FIELDS} fields`, 431);
  return { method, url, headers, body };
}

/** A header of the handshake, with what sign-in has taken out of it. */
function asSent(exchange: Exchange, key: string): string | undefined {
  const left = exchange.request.fields.get(key);
  const ownCookies = OWN_COOKIES.get(exchange);
  if (key === "cookie" && ownCookies !== undefined) return [...ownCookies, ...(left ? [left] : [])].join("; ");
  return left ?? (key === "authorization" ? TAKEN_CREDENTIALS.get(exchange) : undefined);
}

/** Checks a request that came over a socket, and gives it what the socket's own handshake vouches for. */
export function readCarriedRequest(
  payload: Uint8Array,
  opening: Exchange,
  parser: RequestChecker,
  lendsCredentials: boolean,
): { request: RequestHead; hasBody: boolean } {
  const { headBytes } = opening.gateway.limits;
  if (payload.length > headBytes) throw new ProtocolError(`the head is larger than ${headBytes} bytes`, 431);
  const { method, url, headers, body } = decode(payload);
  // TRACE would hand a script the credentials that we add.
  if (/^(?:connect|trace|track)$/i.test(method)) throw new ProtocolError(`${method} can't be carried`, 405);
  const fields = headers.reduce((all, [name, value]) => all.addChecked(name, value), new Fields());
  if (fields.has("transfer-encoding")) throw new ProtocolError("Transfer-Encoding has no meaning here");
  const declared = fields.get("content-length");
  const length = declared === undefined ? (body ? UNKNOWN_LENGTH : 0) : parseLength(declared);
  if (length > 0 && !body) throw new ProtocolError("Content-Length promises a body that the request does not have");
  fields.remove((key) => ABOUT_A_CONNECTION.test(key) || isForwardingClaim(key)).set("Host", opening.request.authority);
  const request = parser.check(method, url, "1.1", fields, length);

  const own = opening.request.fields;
  // A page can't claim another origin than the one that its browser gave.
  const origin = own.get("origin");
  if (origin !== undefined) fields.set("Origin", origin);
  const lent =
    lendsCredentials && request.host === opening.request.host ? ["User-Agent", ...CREDENTIALS] : ["User-Agent"];
  for (const name of lent) {
    const key = name.toLowerCase();
    const value = asSent(opening, key);
    if (value !== undefined && !fields.has(key)) fields.add(name, value);
  }
  return { request, hasBody: body };
}
