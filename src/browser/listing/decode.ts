import { isText, isUtf8, wideEncodingOf } from "../../core/files/sniffing.ts";
import { decodeText } from "../../core/text/decode.ts";

/** Before UTF-8, Windows saved text in a code page that went with the user's language. */
const CODE_PAGES: readonly (readonly [languages: RegExp, encoding: string])[] = [
  [/^ja/, "shift_jis"],
  [/^ko/, "euc-kr"],
  [/^zh-(?:TW|HK|Hant)/, "big5"],
  [/^zh/, "gb18030"],
  [/^(?:ru|uk|be|bg|sr|mk|kk)/, "windows-1251"],
  [/^(?:cs|sk|pl|hu|hr|sl|ro)/, "windows-1250"],
  [/^el/, "windows-1253"],
  [/^tr/, "windows-1254"],
  [/^he/, "windows-1255"],
  [/^(?:ar|fa)/, "windows-1256"],
  [/^(?:lt|lv|et)/, "windows-1257"],
  [/^th/, "windows-874"],
];

/** Text as people save it. `whole` is false for the start of a longer file. */
export function readText(bytes: Uint8Array, whole: boolean): string {
  if (!isText(bytes)) throw new Error("it is not text");
  const wide = wideEncodingOf(bytes);
  if (wide === "utf-32") return decodeText(bytes).text;
  const encoding =
    (wide === "utf-16" ? (bytes[0] === 0xff ? "utf-16le" : "utf-16be") : wide) ??
    (isUtf8(bytes, whole) ? "utf-8" : CODE_PAGES.find(([languages]) => languages.test(navigator.language))?.[1]);
  return new TextDecoder(encoding ?? "windows-1252").decode(bytes, { stream: !whole });
}

export const MAX_TEXT_BYTES = 512 * 1024;

/** A file's text, up to `MAX_TEXT_BYTES` of it. */
export async function fetchText(url: string, size: number): Promise<string> {
  if (size === 0) return "";
  const response = await fetch(url, { headers: { Range: `bytes=0-${MAX_TEXT_BYTES - 1}` }, cache: "no-cache" });
  if (!response.ok) throw new Error(response.statusText || `status ${response.status}`);
  return readText(new Uint8Array(await response.arrayBuffer()), size <= MAX_TEXT_BYTES);
}
