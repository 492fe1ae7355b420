import type { Buffer } from "node:buffer";

/** `latin1Write` is on every Buffer but not in the typings; it skips the argument juggling of `write`. */
export type TextStore = Buffer & { latin1Write(text: string, offset: number): number };

/** Copies Latin-1 texts and bytes to the start of `store`, which has room for them. */
export function gather(parts: readonly (string | Uint8Array)[], store: Buffer): void {
  let at = 0;
  for (const part of parts) {
    if (typeof part !== "string") store.set(part, at);
    else if (part !== "") (store as TextStore).latin1Write(part, at);
    at += part.length;
  }
}
