import process from "node:process";
import type { Transform } from "node:stream";
import type { Gzip } from "node:zlib";
import type { Coding, Compressor } from "../../core/platform/compression.ts";

type Zlib = typeof import("node:zlib") & { createZstdCompress?(options: object): Transform };

const CHUNK_BYTES = 64 * 1024;
/** About gzip's speed, and smaller than its output. The default of 11 is a hundred times slower. */
const BROTLI_QUALITY = 5;
/** A window of 1 MiB, which bounds what a stalled download holds. */
const BROTLI_WINDOW = 20;

const COLLECT_EVERY = 500;

function zlib(): Zlib {
  return process.getBuiltinModule("node:zlib");
}

export function supports(coding: Coding): boolean {
  return coding !== "zstd" || zlib().createZstdCompress !== undefined;
}

function create(coding: Coding, size = Number.POSITIVE_INFINITY): Transform {
  const { createGzip, createBrotliCompress, createZstdCompress, constants } = zlib();
  const chunkSize = Math.min(CHUNK_BYTES, Math.max(1024, Math.ceil(size / 4)));
  if (coding === "zstd" && createZstdCompress !== undefined)
    return createZstdCompress({ chunkSize, ...(Number.isFinite(size) && { pledgedSrcSize: size }) });
  if (coding === "gzip") return createGzip({ chunkSize });
  const window = Math.min(BROTLI_WINDOW, Math.max(16, Math.ceil(Math.log2(size + 16))));
  const params = { [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY, [constants.BROTLI_PARAM_LGWIN]: window };
  return createBrotliCompress({ chunkSize, params });
}

let closedCount = 0;

/** Bun delays full GCs, and compressors' buffers survive the minor ones, which can double memory use. */
function collectIfDue(): void {
  if (++closedCount % COLLECT_EVERY === 0 && typeof Bun !== "undefined") Bun.gc(true);
}

export function open(coding: Coding, size?: number): Compressor {
  const pieces: Uint8Array[] = [];
  const stream = create(coding, size).on("data", (piece: Uint8Array) => pieces.push(piece));
  let fail: (error: Error) => void = () => {};
  stream.on("error", (error) => fail(error));
  return {
    push: (bytes, last) =>
      new Promise((resolve, reject) => {
        const done = (): void => resolve(pieces.splice(0));
        fail = reject;
        if (last) stream.once("end", done).end(bytes);
        else stream.write(bytes, (error) => (error ? reject(error) : done()));
      }),
    flush: () =>
      new Promise((resolve, reject) => {
        fail = reject;
        (stream as Transform & Pick<Gzip, "flush">).flush(() => resolve(pieces.splice(0)));
      }),
    close() {
      stream.destroy();
      collectIfDue();
    },
  };
}
