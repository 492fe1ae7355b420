// The PROXY protocol, versions 1 and 2, as HAProxy's proxy-protocol.txt specifies them.
import { ProtocolError } from "../http/protocol-error.ts";
import { normalAddress } from "../net/addresses.ts";
import { latin1Text } from "../text/bytes.ts";

const V1_START = "PROXY ";
const V1_MAX_BYTES = 107;
const V1_LINE =
  /^PROXY (?:UNKNOWN(?: [^\r\n]*)?|TCP([46]) ([\da-fA-F.:]+) ([\da-fA-F.:]+) (0|[1-9]\d{0,4}) (0|[1-9]\d{0,4}))\r\n$/;
const V2_START = "\r\n\r\n\0\r\nQUIT\n";
const V2_HEADER_BYTES = 16;
/** The bytes of one address, by family. */
const V2_WIDTHS: Readonly<Record<number, number>> = { 1: 4, 2: 16 };

export interface ProxyHeader {
  readonly length: number;
  /** Undefined when the proxy speaks for itself, or does not know. */
  readonly addresses: { readonly source: string; readonly destination: string } | undefined;
}

function malformed(): ProtocolError {
  return new ProtocolError("the PROXY header is malformed");
}

/** Takes all that a connection has sent so far; undefined means that more is needed. */
export function parseProxyHeader(received: Uint8Array): ProxyHeader | undefined {
  const text = latin1Text(received, 0, Math.min(received.length, V1_MAX_BYTES));
  if (text.startsWith(V1_START)) return parseText(text);
  if (text.startsWith(V2_START)) return parseBinary(received);
  if (V1_START.startsWith(text) || V2_START.startsWith(text)) return undefined;
  throw new ProtocolError("a trusted proxy did not begin with a PROXY header (proxy_protocol)");
}

function parseText(text: string): ProxyHeader | undefined {
  const length = text.indexOf("\n") + 1;
  if (length === 0 && text.length < V1_MAX_BYTES) return undefined;
  const [line, family, from = "", to = "", ...ports] = V1_LINE.exec(text.slice(0, length)) ?? [];
  if (line === undefined) throw malformed();
  if (family === undefined) return { length, addresses: undefined };
  const [source, destination] = [from, to].map((address) =>
    address.includes(":") === (family === "6") ? normalAddress(address) : undefined,
  );
  if (source === undefined || destination === undefined || ports.some((port) => Number(port) > 65535))
    throw malformed();
  return { length, addresses: { source, destination } };
}

function parseBinary(bytes: Uint8Array): ProxyHeader | undefined {
  if (bytes.length < V2_HEADER_BYTES) return undefined;
  const [command = 0, transport = 0, high = 0, low = 0] = bytes.subarray(12, V2_HEADER_BYTES);
  const length = V2_HEADER_BYTES + high * 256 + low;
  const isLocal = command === 0x20;
  const width = isLocal || (transport & 0x0f) === 0 ? undefined : V2_WIDTHS[transport >> 4];
  if (!isLocal && (command !== 0x21 || transport >> 4 > 3 || (transport & 0x0f) > 2)) throw malformed();
  if (width !== undefined && length < V2_HEADER_BYTES + 2 * width + 4) throw malformed();
  if (bytes.length < length) return undefined;
  if (width === undefined) return { length, addresses: undefined };
  const [source = "", destination = ""] = [0, width].map((offset) =>
    addressOf(bytes.subarray(V2_HEADER_BYTES + offset).subarray(0, width)),
  );
  return { length, addresses: { source, destination } };
}

function addressOf(bytes: Uint8Array): string | undefined {
  if (bytes.length === 4) return bytes.join(".");
  return normalAddress(
    Array.from({ length: 8 }, (_, at) => ((bytes[2 * at] ?? 0) * 256 + (bytes[2 * at + 1] ?? 0)).toString(16)).join(
      ":",
    ),
  );
}
