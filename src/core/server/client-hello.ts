import { ProtocolError } from "../http/protocol-error.ts";
import { joinBytes, latin1Text } from "../text/bytes.ts";

export const HANDSHAKE_RECORD = 0x16;
export const MAX_HELLO_BYTES = 32768;
const TOO_LARGE = `the TLS ClientHello is larger than ${MAX_HELLO_BYTES} bytes`;
const RECORD_HEADER = 5;
const MESSAGE_HEADER = 4;
const SERVER_NAME = 0;
const ALPN = 16;
const ENCRYPTED_HELLO = 0xfe0d;

export interface ClientHello {
  readonly name: string | undefined;
  readonly protocols: readonly string[];
  /** It has a GREASE (RFC 8701) or ECH extension. Every current browser sends one, and few other programs do. */
  readonly isFromBrowser: boolean;
}

/** Reads the length-prefixed vectors of RFC 8446 section 3. */
export class Cursor {
  private readonly bytes: Uint8Array;
  private at = 0;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }

  get more(): boolean {
    return this.at < this.bytes.length;
  }

  take(count: number): Uint8Array {
    if (this.at + count > this.bytes.length) throw new ProtocolError("the TLS ClientHello is malformed");
    this.at += count;
    return this.bytes.subarray(this.at - count, this.at);
  }

  number(width: number): number {
    return this.take(width).reduce((value, byte) => value * 256 + byte, 0);
  }

  vector(width: number): Uint8Array {
    return this.take(this.number(width));
  }
}

/** Takes all that a connection has sent so far; undefined means that more is needed. */
export function parseClientHello(received: Uint8Array): ClientHello | undefined {
  const message = firstMessage(received);
  if (message === undefined) return undefined;
  const hello = new Cursor(new Cursor(message.subarray(1)).vector(3));
  hello.take(2 + 32);
  hello.vector(1);
  hello.vector(2);
  hello.vector(1);
  return hello.more
    ? readExtensions(new Cursor(hello.vector(2)))
    : { name: undefined, protocols: [], isFromBrowser: false };
}

// A handshake message may be spread over several records (RFC 8446 section 5.1).
export function firstMessage(received: Uint8Array): Uint8Array | undefined {
  const fragments: Uint8Array[] = [];
  let have = 0;
  let needed: number | undefined;
  for (let at = 0; at + RECORD_HEADER <= received.length; ) {
    const length = ((received[at + 3] as number) << 8) | (received[at + 4] as number);
    if (received[at] !== HANDSHAKE_RECORD || length === 0) throw new ProtocolError("a TLS record is malformed");
    const end = at + RECORD_HEADER + length;
    if (end > MAX_HELLO_BYTES) throw new ProtocolError(TOO_LARGE);
    if (end > received.length) break;
    fragments.push(received.subarray(at + RECORD_HEADER, end));
    have += length;
    if (have >= MESSAGE_HEADER) needed ??= declaredLength(new Cursor(joinBytes(fragments)));
    if (needed !== undefined && have >= needed) return joinBytes(fragments);
    at = end;
  }
  return undefined;
}

function declaredLength(header: Cursor): number {
  if (header.number(1) !== 1) throw new ProtocolError("the TLS handshake does not begin with a ClientHello");
  const length = MESSAGE_HEADER + header.number(3);
  if (length > MAX_HELLO_BYTES) throw new ProtocolError(TOO_LARGE);
  return length;
}

function readExtensions(extensions: Cursor): ClientHello {
  let name: string | undefined;
  let isFromBrowser = false;
  const protocols: string[] = [];
  while (extensions.more) {
    const type = extensions.number(2);
    const data = new Cursor(extensions.vector(2));
    isFromBrowser ||= type === ENCRYPTED_HELLO || (type & 0x0f0f) === 0x0a0a;
    if (type === SERVER_NAME) {
      const names = new Cursor(data.vector(2));
      if (names.number(1) === 0) name ??= latin1Text(names.vector(2));
    } else if (type === ALPN) {
      for (const list = new Cursor(data.vector(2)); list.more; ) protocols.push(latin1Text(list.vector(1)));
    }
  }
  return { name, protocols, isFromBrowser };
}
