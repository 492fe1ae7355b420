// What a file's first bytes say of it, where its name does not settle the type or the encoding.
import { latin1Text } from "../text/bytes.ts";

/** How much of a large file is looked at. */
export const SNIFFED_BYTES = 64 * 1024;
/** The MIME Sniffing standard's "binary data bytes", and how far it looks for them. */
const BINARY = /[\x00-\x08\x0b\x0e-\x1a\x1c-\x1f]/;
const BINARY_REACH = 1445;
/** HTML and CSS must declare an encoding this early. */
const DECLARATION_REACH = 1024;
const DECLARATIONS: Readonly<Record<string, RegExp>> = {
  "text/html": /<meta\s[^>]*?charset\s*=\s*["']?\s*([\w.:-]+)/i,
  "text/css": /^@charset "([\w.:-]+)"/,
  "text/xml": /^<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)/,
};

/** UTF-16 or UTF-32, by a byte-order mark or by the zeros between letters. */
export function wideEncodingOf(start: Uint8Array): string | undefined {
  const text = latin1Text(start, 0, Math.min(start.length, 512));
  if (/^(?:\xff\xfe\0\0|\0\0\xfe\xff)/.test(text)) return "utf-32";
  if (/^(?:\xff\xfe|\xfe\xff)/.test(text)) return "utf-16";
  if (/^(?:[\t\n\r -~]\0){4,}/.test(text) && !text.includes("\0\0\0")) return "utf-16le";
  return /^(?:\0[\t\n\r -~]){4,}/.test(text) && !text.includes("\0\0\0") ? "utf-16be" : undefined;
}

export function isText(start: Uint8Array): boolean {
  return (
    wideEncodingOf(start) !== undefined || !BINARY.test(latin1Text(start, 0, Math.min(start.length, BINARY_REACH)))
  );
}

/** `whole` is false when more follows, so that the bytes may end within a character. */
export function isUtf8(start: Uint8Array, whole: boolean): boolean {
  try {
    new TextDecoder("utf-8", { fatal: true }).decode(start, { stream: !whole });
    return true;
  } catch {
    return false;
  }
}

/** The charset that may be claimed for a text. With none, the file's own declaration or the browser's guess decides. */
export function charsetOf(type: string, start: Uint8Array, whole: boolean): string | undefined {
  const wide = wideEncodingOf(start);
  if (wide !== undefined) return wide;
  const opening = latin1Text(start, 0, Math.min(start.length, DECLARATION_REACH));
  const declared = opening.startsWith("\xef\xbb\xbf") ? undefined : DECLARATIONS[type]?.exec(opening)?.[1];
  return /^utf-?8$/i.test(declared ?? "utf-8") && isUtf8(start, whole) ? "utf-8" : undefined;
}
