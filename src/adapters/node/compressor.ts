import process from "node:process";
import type { Transform } from "node:stream";
import type { Coding, Compressor } from "../../core/platform/compression.ts";

type Zlib = typeof import("node:zlib") & { createZstdCompress?(options: object): Transform };

const CHUNK = { chunkSize: 64 * 1024 };
/** About gzip's speed, and smaller than its output. The default of 11 is a hundred times slower. */
const BROTLI_QUALITY = 5;
/** A window of 1 MiB, which bounds what a stalled download holds. */
const BROTLI_WINDOW = 20;

function zlib(): Zlib {
  return process.getBuiltinModule("node:zlib");
}

export function supports(coding: Coding): boolean {
  return coding !== "zstd" || zlib().createZstdCompress !== undefined;
}

function create(coding: Coding): Transform {
  const { createGzip, createBrotliCompress, createZstdCompress, constants } = zlib();
  if (coding === "zstd" && createZstdCompress !== undefined) return createZstdCompress(CHUNK);
  if (coding === "gzip") return createGzip(CHUNK);
  const params = { [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY, [constants.BROTLI_PARAM_LGWIN]: BROTLI_WINDOW };
  return createBrotliCompress({ ...CHUNK, params });
}

export function open(coding: Coding): Compressor {
  const pieces: Uint8Array[] = [];
  const stream = create(coding).on("data", (piece: Uint8Array) => pieces.push(piece));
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
    close: () => void stream.destroy(),
  };
}
