import { Buffer } from "node:buffer";
import { hasRawBytes, nameToBytes } from "../../core/text/file-names.ts";

/** A path as `node:fs` needs it: bytes, if it holds any that are not UTF-8. */
export function nativePath(path: string): string | Buffer {
  return hasRawBytes(path) ? Buffer.from(nameToBytes(path)) : path;
}
