import process from "node:process";
import { codedError, errorCode } from "../../core/errors.ts";
import type { Compression } from "../../core/platform/compression.ts";

const MAX_BLOCKING_BYTES = 256 * 1024;

function zlib(): typeof import("node:zlib") {
  return process.getBuiltinModule("node:zlib");
}

function isTooLarge(error: unknown): boolean {
  return errorCode(error) === "ERR_BUFFER_TOO_LARGE";
}

export const compression: Compression = {
  deflateRaw: (bytes, windowBits) =>
    zlib().deflateRawSync(bytes, { level: 1, windowBits, finishFlush: zlib().constants.Z_SYNC_FLUSH }),

  inflateRaw(bytes, maxBytes) {
    const finishFlush = zlib().constants.Z_SYNC_FLUSH;
    try {
      if (bytes.length <= MAX_BLOCKING_BYTES) {
        return zlib().inflateRawSync(bytes, { finishFlush, maxOutputLength: Math.min(maxBytes, MAX_BLOCKING_BYTES) });
      }
    } catch (error) {
      if (!isTooLarge(error)) return Promise.reject(error);
    }
    return new Promise((resolve, reject) =>
      zlib().inflateRaw(
        bytes,
        { finishFlush, maxOutputLength: maxBytes, chunkSize: MAX_BLOCKING_BYTES },
        (error, result) => {
          if (error) reject(isTooLarge(error) ? codedError("EFBIG", error.message) : error);
          else resolve(result);
        },
      ),
    );
  },
};
