// Just enough PEM and DER to read certificates without loading the X.509 library.
import { latin1Bytes, latin1Text } from "../text/bytes.ts";

export type Bytes = Uint8Array<ArrayBuffer>;

export interface Element {
  readonly tag: number;
  readonly content: Bytes;
  /** With the tag and length. */
  readonly whole: Bytes;
}

type Label = "CERTIFICATE" | "PRIVATE KEY" | "RSA PRIVATE KEY" | "EC PRIVATE KEY";

export function pemBlocks(label: Label, text: string): Bytes[] {
  const blocks = text.matchAll(new RegExp(`-----BEGIN ${label}-----([^-]*)(-----END ${label}-----)?`, "g"));
  return Array.from(blocks, ([, body = "", end]) => {
    if (end === undefined) throw new Error(`a PEM block "${label}" is cut short`);
    return latin1Bytes(atob(body));
  });
}

export function fromPem(label: Label, text: string): Bytes {
  const [first] = pemBlocks(label, text);
  if (first === undefined) throw new Error(`no PEM block "${label}"`);
  return first;
}

export function toPem(label: Label, bytes: Bytes): string {
  const lines = btoa(latin1Text(bytes)).replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
}

/** The elements that fill `bytes` exactly. */
export function elements(bytes: Bytes): Element[] {
  const found: Element[] = [];
  for (let at = 0; at < bytes.length; ) {
    const first = bytes[at + 1] ?? 0;
    const start = at + 2 + (first < 0x80 ? 0 : first - 0x80);
    const length = first < 0x80 ? first : bytes.subarray(at + 2, start).reduce((sum, byte) => sum * 256 + byte, 0);
    const end = start + length;
    if (end > bytes.length) throw new Error("cut short");
    found.push({ tag: bytes[at] ?? 0, content: bytes.subarray(start, end), whole: bytes.subarray(at, end) });
    at = end;
  }
  return found;
}

/** One element, of under 64 KiB. */
export function encode(tag: number, ...parts: Iterable<number>[]): Bytes {
  const content = parts.flatMap((part) => [...part]);
  const { length } = content;
  const header = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Uint8Array.from([tag, ...header, ...content]);
}

export function tagged(tag: number, element: Element | undefined): Element {
  if (element?.tag !== tag) throw new Error("malformed DER");
  return element;
}

export function sameBytes(one: ArrayLike<number>, other: Bytes): boolean {
  return one.length === other.length && other.every((byte, index) => byte === one[index]);
}

export function toHex(bytes: Bytes): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** The first 64 bits of SHA-256, for file names. */
export async function shortHash(bytes: Bytes): Promise<string> {
  return toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", bytes), 0, 8));
}

/** Short, and free of dots and colons: Windows reserves `con.test` and forbids `::1`. The hash keeps names apart. */
export async function fileNameFor(name: string): Promise<string> {
  return `${name.slice(0, 48).replace(/[^a-z0-9-]/g, "_")}-${await shortHash(new TextEncoder().encode(name))}`;
}
