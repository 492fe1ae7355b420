import process from "node:process";
import { codedError, errorCode } from "../../core/errors.ts";
import type { Compression } from "../../core/platform/compression.ts";
import { ByteCollector, joinBytes } from "../../core/text/bytes.ts";
import { open, supports } from "./compressor.ts";

const MAX_BLOCKING_BYTES = 256 * 1024;
const WINDOW_BYTES = 32 * 1024;
/** The empty stored block that ends every message. */
const EMPTY_BLOCK_BYTES = 5;
/** Each final block costs a new inflater, however little it holds. */
const MAX_FINAL_BLOCKS = 256;

/** What zlib gives for `info: true`, which the typings leave out. `bytesWritten` counts the input that it used. */
interface Inflated {
  readonly buffer: Uint8Array;
  readonly engine: { readonly bytesWritten: number };
}

function zlib(): typeof import("node:zlib") {
  return process.getBuiltinModule("node:zlib");
}

function isTooLarge(error: unknown): boolean {
  return errorCode(error) === "ERR_BUFFER_TOO_LARGE";
}

function inflateOptions(maxOutputLength: number): import("node:zlib").ZlibOptions {
  return { finishFlush: zlib().constants.Z_SYNC_FLUSH, maxOutputLength, info: true };
}

function inflateToFinalBlock(bytes: Uint8Array, maxBytes: number): Promise<Inflated> {
  return new Promise((resolve, reject) =>
    zlib().inflateRaw(bytes, { ...inflateOptions(maxBytes), chunkSize: MAX_BLOCKING_BYTES }, (error, result) => {
      if (error) reject(isTooLarge(error) ? codedError("EFBIG", error.message) : error);
      else resolve(result as unknown as Inflated);
    }),
  );
}

/** zlib stops at a final block, but a message may go on after one (RFC 7692 section 7.2.1). */
async function inflateAll(bytes: Uint8Array, maxBytes: number): Promise<Uint8Array> {
  const first = await inflateToFinalBlock(bytes, maxBytes);
  const rest = bytes.subarray(first.engine.bytesWritten);
  if (rest.length <= EMPTY_BLOCK_BYTES) return first.buffer;
  const output = new ByteCollector();
  output.add(first.buffer);
  let at = EMPTY_BLOCK_BYTES + WINDOW_BYTES;
  const input = joinBytes([new Uint8Array(at), rest]);
  for (let count = 1; count < MAX_FINAL_BLOCKS; count++) {
    // Deno can't give a raw inflater a dictionary, so the window goes in front, as a stored block.
    const window = output.view().subarray(-WINDOW_BYTES);
    const { length } = window;
    at -= EMPTY_BLOCK_BYTES + length;
    input.set([0, length, length >> 8, ~length, ~length >> 8], at);
    input.set(window, at + EMPTY_BLOCK_BYTES);
    const { buffer, engine } = await inflateToFinalBlock(input.subarray(at), maxBytes - output.length + length);
    output.add(buffer.subarray(length));
    at += engine.bytesWritten;
    if (input.length - at <= EMPTY_BLOCK_BYTES) return output.take();
  }
  throw new Error("the message has too many final blocks");
}

export const compression: Compression = {
  supports,
  open,
  crc32: (bytes, soFar) => zlib().crc32(bytes, soFar) >>> 0,

  deflateRaw: (bytes, windowBits) =>
    zlib().deflateRawSync(bytes, { level: 1, windowBits, finishFlush: zlib().constants.Z_SYNC_FLUSH }),

  inflateRaw(bytes, maxBytes) {
    if (bytes.length > MAX_BLOCKING_BYTES) return inflateAll(bytes, maxBytes);
    try {
      const options = inflateOptions(Math.min(maxBytes, MAX_BLOCKING_BYTES));
      const { buffer, engine } = zlib().inflateRawSync(bytes, options) as unknown as Inflated;
      if (bytes.length - engine.bytesWritten <= EMPTY_BLOCK_BYTES) return buffer;
    } catch (error) {
      if (!isTooLarge(error)) return Promise.reject(error);
    }
    return inflateAll(bytes, maxBytes);
  },
};
