// Just enough PEM and DER to check our own files without loading the X.509 library.

export type Bytes = Uint8Array<ArrayBuffer>;

export interface Element {
  readonly tag: number;
  readonly content: Bytes;
  /** With the tag and length. */
  readonly whole: Bytes;
}

type Label = "CERTIFICATE" | "PRIVATE KEY";

export function fromPem(label: Label, text: string): Bytes {
  const body = new RegExp(`-----BEGIN ${label}-----([A-Za-z0-9+/=\\s]+)-----END ${label}-----`).exec(text)?.[1];
  if (body === undefined) throw new Error(`no PEM block "${label}"`);
  return Uint8Array.from(atob(body), (character) => character.charCodeAt(0));
}

export function toPem(label: Label, bytes: Bytes): string {
  const lines = btoa(String.fromCharCode(...bytes)).replace(/.{1,64}/g, "$&\n");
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
