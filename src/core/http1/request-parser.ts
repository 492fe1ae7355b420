import type { Fields } from "../http/fields.ts";
import { parseLength, UNKNOWN_LENGTH } from "../http/framing.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import type { HttpVersion, RequestChecker, RequestHead } from "../http/request.ts";
import { checkChunked } from "./connection-rules.ts";
import { parseFields } from "./head-reader.ts";

/** Reads a text from `HeadReader` (RFC 9112 section 3). */
export function parseRequest(text: string, checker: RequestChecker): RequestHead {
  const lineEnd = text.indexOf("\r");
  const afterMethod = text.indexOf(" ");
  const afterTarget = lineEnd - " HTTP/1.1".length;
  if (afterMethod < 1 || afterTarget <= afterMethod) throw new ProtocolError("the request line is malformed");
  const version = versionAt(text, afterTarget);
  const fields = parseFields(text, lineEnd + 2);
  const method = text.startsWith("GET ") ? "GET" : text.slice(0, afterMethod);
  const target = text.slice(afterMethod + 1, afterTarget);
  return checker.check(method, target, version, fields, lengthOf(fields, version));
}

function versionAt(text: string, at: number): HttpVersion {
  if (text.startsWith(" HTTP/1.1", at)) return "1.1";
  const [, major, minor] = /^ HTTP\/(\d)\.(\d)$/.exec(text.slice(at, at + 9)) ?? [];
  if (major === undefined) throw new ProtocolError("the request line is malformed");
  if (major !== "1") throw new ProtocolError("this connection speaks HTTP/1.0 and 1.1", 505);
  return minor === "0" ? "1.0" : "1.1";
}

function lengthOf(fields: Fields, version: HttpVersion): number {
  const length = fields.get("content-length");
  const encoding = fields.get("transfer-encoding");
  if (encoding === undefined) return length === undefined ? 0 : parseLength(length);
  checkChunked(encoding, length, version === "1.0");
  return UNKNOWN_LENGTH;
}
