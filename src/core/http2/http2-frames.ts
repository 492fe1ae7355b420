import { joinBytes } from "../text/bytes.ts";

// RFC 9113 section 6.
export const FRAME = { data: 0, headers: 1, priority: 2, reset: 3, ping: 6, goaway: 7, window: 8, continuation: 9 };
export const FLAG = { endStream: 1, ack: 1, endHeaders: 4, padded: 8, priority: 32 };
export const FRAME_HEAD_BYTES = 9;
/** Enough of a payload for any number that we read from it. */
const PEEK_BYTES = 8;

/** Gets the frame at `bytes[at]`: its head and, unless it is DATA, the start of its payload. */
export type FrameVisitor = (bytes: Uint8Array, at: number, length: number) => void;

/** Finds the frames in one direction of a connection, without reading their payloads (RFC 9113 section 4.1). */
export class FrameWalker {
  private readonly visit: FrameVisitor;
  private toSkip: number;
  private held: Uint8Array | undefined;

  constructor(visit: FrameVisitor, prefaceBytes = 0) {
    this.visit = visit;
    this.toSkip = prefaceBytes;
  }

  get betweenFrames(): boolean {
    return this.toSkip === 0 && this.held === undefined;
  }

  /** Returns the bytes that have been looked at. The start of a frame that can't be visited yet waits for the next call. */
  walk(chunk: Uint8Array): Uint8Array {
    const bytes = this.held === undefined ? chunk : joinBytes([this.held, chunk]);
    let at = this.toSkip;
    while (at + FRAME_HEAD_BYTES <= bytes.length) {
      const length = ((bytes[at] as number) << 16) | ((bytes[at + 1] as number) << 8) | (bytes[at + 2] as number);
      const peek = bytes[at + 3] === FRAME.data ? 0 : Math.min(length, PEEK_BYTES);
      if (at + FRAME_HEAD_BYTES + peek > bytes.length) break;
      this.visit(bytes, at, length);
      at += FRAME_HEAD_BYTES + length;
    }
    this.toSkip = Math.max(0, at - bytes.length);
    this.held = at < bytes.length ? new Uint8Array(bytes.subarray(at)) : undefined;
    return at < bytes.length ? bytes.subarray(0, at) : bytes;
  }
}

/** Four bytes without their first bit, which is reserved in stream numbers and window sizes. */
export function numberAt(bytes: Uint8Array, at: number): number {
  const high = (((bytes[at] as number) & 0x7f) << 24) | ((bytes[at + 1] as number) << 16);
  return high | ((bytes[at + 2] as number) << 8) | (bytes[at + 3] as number);
}

/** A frame whose payload is 32-bit numbers. */
export function frameOf(type: number, stream: number, numbers: readonly number[]): Uint8Array {
  const view = new DataView(new ArrayBuffer(FRAME_HEAD_BYTES + 4 * numbers.length));
  view.setUint32(0, ((4 * numbers.length) << 8) | type);
  view.setUint32(5, stream);
  for (const [index, value] of numbers.entries()) view.setUint32(FRAME_HEAD_BYTES + 4 * index, value);
  return new Uint8Array(view.buffer);
}
