export const NO_BYTES: Uint8Array = new Uint8Array(0);

const encoder = new TextEncoder();
const decoder = /* @__PURE__ */ new TextDecoder("utf-8", { ignoreBOM: true });
const strictDecoder = /* @__PURE__ */ new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export function utf8Bytes(text: string): Uint8Array {
  return encoder.encode(text);
}

export function utf8Text(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

/** Undefined for bytes that are not UTF-8. */
export function strictUtf8Text(bytes: Uint8Array): string | undefined {
  try {
    return strictDecoder.decode(bytes);
  } catch {
    return undefined;
  }
}

/** Sockets on every runtime deliver a subclass that has this method, which is several times quicker. */
interface Latin1Sliceable extends Uint8Array {
  latin1Slice?(start: number, end: number): string;
}

/** One character for each byte. `TextDecoder("latin1")` would read Windows-1252 instead. */
export function latin1Text(bytes: Latin1Sliceable, start = 0, end = bytes.length): string {
  if (bytes.latin1Slice !== undefined) return bytes.latin1Slice(start, end);
  let text = "";
  for (let at = start; at < end; at += 4096)
    text += String.fromCharCode(...bytes.subarray(at, Math.min(end, at + 4096)));
  return text;
}

export function latin1Bytes(text: string): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

export function joinBytes(parts: readonly Uint8Array[]): Uint8Array {
  if (parts.length === 1) return parts[0] as Uint8Array;
  const whole = new Uint8Array(parts.reduce((total, part) => total + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

/** Collects pieces in linear time and compact memory, however small they are. */
export class ByteCollector {
  private store = NO_BYTES;
  length = 0;

  add(bytes: Uint8Array): void {
    const needed = this.length + bytes.length;
    if (needed > this.store.length) {
      const larger = new Uint8Array(Math.max(needed, this.store.length * 2));
      larger.set(this.view());
      this.store = larger;
    }
    this.store.set(bytes, this.length);
    this.length = needed;
  }

  view(): Uint8Array {
    return this.store.subarray(0, this.length);
  }

  /** Hands over everything collected and starts afresh. */
  take(): Uint8Array {
    const bytes = this.view();
    this.store = NO_BYTES;
    this.length = 0;
    return bytes;
  }
}

/** A copy that is safe to keep: a slice of a request head would keep the whole head in memory. */
export function detached(text: string): string {
  return JSON.parse(JSON.stringify(text));
}

/** Interns a string by using it as a property name, so that comparing it with a literal is a pointer check. */
export function interned(text: string): string {
  return Object.keys({ [text]: true })[0] as string;
}

/** Four bytes, big-endian, as Latin-1 text. */
export function uint32Text(value: number): string {
  return String.fromCharCode(value >>> 24, (value >> 16) & 0xff, (value >> 8) & 0xff, value & 0xff);
}

/** Its time depends on the length of `given` alone. */
export function equalInConstantTime(given: string, secret: string): boolean {
  let difference = given.length ^ secret.length;
  for (let at = 0; at < given.length; at++) difference |= given.charCodeAt(at) ^ secret.charCodeAt(at % secret.length);
  return difference === 0;
}

export function base64Url(bytes: Uint8Array): string {
  return btoa(latin1Text(bytes)).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}
