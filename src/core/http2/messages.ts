// A header list as the head that HTTP/1.1 would have carried (RFC 9113 section 8). These throw `ProtocolError`.

import { Fields } from "../http/fields.ts";
import { parseLength, UNKNOWN_LENGTH } from "../http/framing.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import { RequestChecker, type RequestHead } from "../http/request.ts";
import { latin1Text } from "../text/bytes.ts";
import type { HeaderField } from "./hpack/field.ts";

export interface StreamRequest {
  readonly head: RequestHead;
  /** The stream's body length. For CONNECT it is unknown, while the head's own is 0. */
  readonly length: number;
  /** An extended CONNECT (RFC 8441), which `head` presents as an HTTP/1.1 upgrade. */
  readonly opensWebSocket: boolean;
}

function check({ isValid, key }: HeaderField): void {
  if (!isValid)
    throw new ProtocolError(`the header ${JSON.stringify(key.slice(0, 50))} is malformed, or has no place in HTTP/2`);
}

function once(earlier: string | undefined, { key, value }: HeaderField): string {
  if (earlier !== undefined) throw new ProtocolError(`${key} is given twice`);
  return value;
}

export function readRequest(list: readonly HeaderField[], ends: boolean, checker: RequestReader): StreamRequest {
  let method: string | undefined;
  let scheme: string | undefined;
  let path: string | undefined;
  let authority: string | undefined;
  let protocol: string | undefined;
  let at = 0;
  for (let field = list[0]; field?.name.isPseudo; field = list[++at]) {
    check(field);
    if (field.key === ":method") method = once(method, field);
    else if (field.key === ":path") path = once(path, field);
    else if (field.key === ":authority") authority = once(authority, field);
    else if (field.key === ":scheme") scheme = once(scheme, field);
    else if (field.key === ":protocol") protocol = once(protocol, field);
    else throw new ProtocolError("a pseudo-header is not one of a request");
  }
  authority ??= list.find(({ key }) => key === "host")?.value ?? "";
  const fields = checker.fieldsOf(list, at, authority);
  const isConnect = method === "CONNECT";
  if (isConnect && protocol === undefined) {
    if (scheme !== undefined || path !== undefined) throw new ProtocolError("CONNECT takes no :scheme or :path");
    return { head: checker.check("CONNECT", authority, "2", fields, 0), length: UNKNOWN_LENGTH, opensWebSocket: false };
  }
  if (method === undefined || !scheme || path === undefined) throw new ProtocolError("a pseudo-header is missing");
  if (path.charCodeAt(0) !== 0x2f && path !== "*") throw new ProtocolError(":path is not a path");
  if (protocol !== undefined) {
    if (!isConnect) throw new ProtocolError(":protocol needs CONNECT");
    if (protocol.toLowerCase() !== "websocket")
      throw new ProtocolError("the only :protocol supported is websocket", 501);
    return {
      head: checker.check("GET", path, "2", asUpgrade(fields), 0),
      length: UNKNOWN_LENGTH,
      opensWebSocket: true,
    };
  }
  const declared = fields.get("content-length");
  const length = declared === undefined ? (ends ? 0 : UNKNOWN_LENGTH) : parseLength(declared);
  if (length > 0 && ends) throw new ProtocolError("Content-Length promises a body that the request does not have");
  // Small servers answer 411 without it.
  if (declared === undefined && ends && /^(?:POST|PUT|PATCH)$/.test(method)) fields.add("Content-Length", "0");
  return { head: checker.check(method, path, checker.version, fields, length), length, opensWebSocket: false };
}

/** Reads the requests of one connection. A browser sends the same header fields, by reference, for most of them. */
export class RequestReader extends RequestChecker {
  readonly version: "2" | "3";
  private lastList: readonly HeaderField[] = [];
  private lastAuthority = "";
  private lastFields = new Fields();

  constructor(version: "2" | "3" = "2") {
    super();
    this.version = version;
  }

  fieldsOf(list: readonly HeaderField[], start: number, authority: string): Fields {
    const { lastList } = this;
    let isSame =
      lastList.length === list.length && authority === this.lastAuthority && lastList[start - 1]?.name.isPseudo;
    for (let at = start; isSame && at < list.length; at++) isSame = list[at] === lastList[at];
    if (!isSame || lastList[start]?.name.isPseudo) {
      this.lastFields = regularFields(list, start, authority);
      this.lastList = list;
      this.lastAuthority = authority;
    }
    return this.lastFields.copy();
  }
}

function regularFields(list: readonly HeaderField[], start: number, authority: string): Fields {
  const fields = new Fields().addLine("host", `Host: ${authority}\r\n`);
  let cookie: HeaderField | undefined;
  let cookies: string | undefined;
  for (let at = start; at < list.length; at++) {
    const field = list[at] as HeaderField;
    check(field);
    if (field.name.isPseudo) throw new ProtocolError("a pseudo-header follows a regular one");
    if (field.key === "cookie") {
      // Section 8.2.3.
      if (cookie === undefined) cookie = field;
      else cookies = `${cookies ?? cookie.value}; ${field.value}`;
    } else if (field.key !== "host") fields.addLine(field.key, field.line);
    else if (normalAuthority(field.value) !== normalAuthority(authority))
      throw new ProtocolError("Host and :authority differ");
  }
  if (cookie === undefined) return fields;
  return fields.addLine("cookie", cookies === undefined ? cookie.line : `Cookie: ${cookies}\r\n`);
}

function normalAuthority(authority: string): string {
  return authority.toLowerCase().replace(/:(?:443)?$/, "");
}

/** Handlers and apps expect the HTTP/1.1 handshake, so this adds the key that HTTP/2 omits (RFC 8441 section 5). */
function asUpgrade(fields: Fields): Fields {
  const key = btoa(latin1Text(crypto.getRandomValues(new Uint8Array(16))));
  fields.remove((other) => other === "content-length" || other === "expect");
  return fields.set("Sec-WebSocket-Key", key).add("Connection", "Upgrade").add("Upgrade", "websocket");
}

export function readResponse(list: readonly HeaderField[] | undefined): {
  status: number;
  fields: Fields;
  length: number;
} {
  if (list === undefined) throw new ProtocolError("the head is too large");
  const [first, ...rest] = list;
  if (first?.key !== ":status" || !/^(?!101)[1-9]\d\d$/.test(first.value))
    throw new ProtocolError(":status is malformed");
  const fields = new Fields();
  for (const field of rest) {
    check(field);
    if (field.name.isPseudo) throw new ProtocolError("a pseudo-header is not one of a response");
    fields.addLine(field.key, field.line);
  }
  const declared = fields.get("content-length");
  const length = declared === undefined ? UNKNOWN_LENGTH : parseLength(declared);
  return { status: Number(first.value), fields, length };
}
