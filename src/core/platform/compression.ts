/** Raw DEFLATE as RFC 7692 uses it: each message on its own, ending in a sync flush. */
export interface Compression {
  crc32(bytes: Uint8Array, soFar: number): number;
  /** Blocks, so it is for small inputs. */
  deflateRaw(bytes: Uint8Array, windowBits: number): Uint8Array;
  /** Small results come at once and large ones from another thread. Fails with `EFBIG` past `maxBytes`. */
  inflateRaw(bytes: Uint8Array, maxBytes: number): Uint8Array | Promise<Uint8Array>;
}
