import { ProtocolError } from "./protocol-error.ts";

/** A body whose length is not known in advance. */
export const UNKNOWN_LENGTH = -1;

export function parseLength(text: string): number {
  let length = text === "" ? Number.NaN : 0;
  for (let at = 0; at < text.length; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    length = digit >= 0 && digit <= 9 ? length * 10 + digit : Number.NaN;
  }
  if (!Number.isSafeInteger(length)) throw new ProtocolError("Content-Length is not one whole number");
  return length;
}

export function statusAllowsBody(status: number): boolean {
  return status >= 200 && status !== 204 && status !== 304;
}
