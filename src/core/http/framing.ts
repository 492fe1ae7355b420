import { splitTokens } from "./fields.ts";
import { ProtocolError } from "./protocol-error.ts";

/** A body whose length is not known in advance. */
export const UNKNOWN_LENGTH = -1;

export function parseLength(text: string): number {
  let length = text === "" ? Number.NaN : 0;
  for (let at = 0; at < text.length; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    length = digit >= 0 && digit <= 9 ? length * 10 + digit : Number.NaN;
  }
  if (!Number.isSafeInteger(length)) throw new ProtocolError("Content-Length is not one whole number");
  return length;
}

/** Refuses every use of Transfer-Encoding but plain chunks (RFC 9112 sections 6.1 and 6.3). */
export function checkChunked(encoding: string, length: string | undefined, legacy: boolean): void {
  if (length !== undefined) throw new ProtocolError("both Transfer-Encoding and Content-Length are present");
  if (legacy) throw new ProtocolError("HTTP/1.0 has no Transfer-Encoding");
  if (encoding.toLowerCase() === "chunked") return;
  const codings = splitTokens(encoding);
  if (codings.length < 2 || codings.indexOf("chunked") !== codings.length - 1) {
    throw new ProtocolError("Transfer-Encoding must end in one chunked");
  }
  throw new ProtocolError("the only transfer coding supported is chunked", 501);
}

/** Whether a message with this Connection header leaves the connection open (RFC 9112 section 9.3). */
export function persists(connection: string | undefined, legacy: boolean): boolean {
  if (connection === undefined) return !legacy;
  if (connection === "keep-alive") return true;
  const options = splitTokens(connection);
  return !options.includes("close") && (!legacy || options.includes("keep-alive"));
}

export function statusAllowsBody(status: number): boolean {
  return status >= 200 && status !== 204 && status !== 304;
}
