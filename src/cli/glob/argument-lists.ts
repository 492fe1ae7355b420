import { Buffer } from "node:buffer";
import process from "node:process";
import { hasRawBytes, nameToBytes } from "../../core/text/file-names.ts";

// Windows takes 32,767 characters. Elsewhere this is near the default of xargs, and leaves room for the environment.
const MAX_BYTES = process.platform === "win32" ? 30_000 : 120_000;
/** A pointer and a terminator, or quotes and a space. */
const OVERHEAD = 12;
/** What `withBytesRestored` adds to its script for one name. */
const RESTORING_OVERHEAD = 64;

function octal(word: string): string {
  return Array.from(nameToBytes(word), (byte) => `\\0${byte.toString(8).padStart(3, "0")}`).join("");
}

function sizeOf(word: string): number {
  return hasRawBytes(word) ? octal(word).length + RESTORING_OVERHEAD : Buffer.byteLength(word) + OVERHEAD;
}

/** Command lines that fit the system's limit, each starting with `words`. There is always at least one. */
export function* batchesOf(words: readonly string[], operands: readonly string[]): Generator<string[]> {
  const fixed = words.reduce((sum, word) => sum + sizeOf(word), 0);
  let [batch, used] = [[...words], fixed];
  for (const operand of operands) {
    const size = sizeOf(operand);
    if (used + size > MAX_BYTES && batch.length > words.length) {
      yield batch;
      [batch, used] = [[...words], fixed];
    }
    batch.push(operand);
    used += size;
  }
  yield batch;
}

/**
 * `spawn` can only pass UTF-8, so other names travel in octal and `sh` turns them back. The script holds nothing but
 * parameter numbers. Its `x` keeps a name's final newline from being trimmed.
 */
export function withBytesRestored(words: readonly string[]): readonly string[] {
  if (process.platform === "win32" || !words.some(hasRawBytes)) return words;
  const decode = words.map((word, at) => (hasRawBytes(word) ? `_${at}=$(printf %bx "\${${at + 1}}");` : ""));
  const uses = words.map((word, at) => (hasRawBytes(word) ? `"\${_${at}%x}"` : `"\${${at + 1}}"`));
  const encoded = words.map((word) => (hasRawBytes(word) ? octal(word) : word));
  return ["/bin/sh", "-c", `${decode.join("")}exec ${uses.join(" ")}`, "portico", ...encoded];
}
