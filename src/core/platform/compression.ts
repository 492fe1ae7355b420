export type Coding = "br" | "zstd" | "gzip";
export type TransferCoding = "gzip" | "deflate";

/** Compresses in the thread pool. */
export interface Compressor {
  /** Gives the output so far. The next push waits for this one. */
  push(bytes: Uint8Array, last: boolean): Promise<Uint8Array[]>;
  /** Gives what it has held back, so that all that was pushed can be decoded. */
  flush(): Promise<Uint8Array[]>;
  close(): void;
}

export interface Compression {
  supports(coding: Coding): boolean;
  /** With the input's whole `size`, a small input gets a small compressor. */
  open(coding: Coding, size?: number): Compressor;
  crc32(bytes: Uint8Array, soFar: number): number;
  /** One message of RFC 7692, ending in a sync flush. Blocks, so it is for small inputs. */
  deflateRaw(bytes: Uint8Array, windowBits: number): Uint8Array;
  /** Small results come at once and large ones from another thread. Fails with `EFBIG` past `maxBytes`. */
  inflateRaw(bytes: Uint8Array, maxBytes: number): Uint8Array | Promise<Uint8Array>;
}
