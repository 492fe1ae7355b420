import { splitTokens } from "../http/fields.ts";
import { ProtocolError } from "../http/protocol-error.ts";

/** Refuses every use of Transfer-Encoding but plain chunks (RFC 9112 sections 6.1 and 6.3). */
export function checkChunked(encoding: string, length: string | undefined, legacy: boolean): void {
  if (length !== undefined) throw new ProtocolError("both Transfer-Encoding and Content-Length are present");
  if (legacy) throw new ProtocolError("HTTP/1.0 has no Transfer-Encoding");
  if (encoding.toLowerCase() === "chunked") return;
  const codings = splitTokens(encoding);
  if (codings.length < 2 || codings.indexOf("chunked") !== codings.length - 1)
    throw new ProtocolError("Transfer-Encoding must end in one chunked");
  throw new ProtocolError("the only transfer coding supported is chunked", 501);
}

/** Whether a message with this Connection header leaves the connection open (RFC 9112 section 9.3). */
export function persists(connection: string | undefined, legacy: boolean): boolean {
  if (connection === undefined) return !legacy;
  if (connection === "keep-alive" || connection === "close") return connection === "keep-alive";
  const options = splitTokens(connection);
  return !options.includes("close") && (!legacy || options.includes("keep-alive"));
}
