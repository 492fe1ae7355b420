import { splitTokens } from "../../http/fields.ts";
import type { Coding } from "../../platform/compression.ts";

const COMPRESSIBLE =
  /^text\/(?!event-stream)|[+/](?:json|xml)\b|^application\/(?:wasm|toml|x-sh|x-subrip)|^font\/(?:ttf|otf)|^image\/(?:bmp|.*icon)/;
/** Best first. */
const CODINGS: readonly Coding[] = ["br", "zstd", "gzip"];
/** Below this, the saving is less than the headers that announce it. */
export const MIN_COMPRESSED_BYTES = 256;

export function isCompressible(type: string): boolean {
  return COMPRESSIBLE.test(type);
}

/** The codings that a client takes, by its weights and then by our preference (RFC 9110 section 12.5.3). */
export function acceptedCodings(header: string | undefined): Coding[] {
  const weights = new Map<string, number>();
  for (const member of splitTokens(header)) {
    const [, name = "", weight = "1"] = /^([^\s;]+)\s*(?:;\s*q=([\d.]+))?$/.exec(member) ?? [];
    weights.set(name === "x-gzip" ? "gzip" : name, Number(weight));
  }
  const weightOf = (coding: string): number => weights.get(coding) ?? weights.get("*") ?? 0;
  const plain = weights.get("identity") ?? 0;
  return CODINGS.filter((coding) => weightOf(coding) > 0 && weightOf(coding) >= plain).sort(
    (first, second) => weightOf(second) - weightOf(first),
  );
}
