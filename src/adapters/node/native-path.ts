import { Buffer } from "node:buffer";
import fs from "node:fs";
import { hasRawBytes, nameFromBytes, nameToBytes } from "../../core/text/file-names.ts";

/** A path as `node:fs` needs it: bytes, if it holds any that are not UTF-8. */
export function nativePath(path: string): string | Buffer {
  return hasRawBytes(path) ? Buffer.from(nameToBytes(path)) : path;
}

/** A folder's names, whatever bytes they hold. */
export async function listFolder(folder: string): Promise<string[]> {
  const names: (string | Uint8Array)[] = await fs.promises.readdir(nativePath(folder), { encoding: "buffer" });
  return names.map((name) => (typeof name === "string" ? name : nameFromBytes(name)));
}
