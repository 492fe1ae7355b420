const RWF_NOWAIT = 8;
/** A stretch counts as cached if one byte in each of these is. */
const PROBE_STEP = 4 * 1024 * 1024;

/** File I/O that is done on the event loop because it takes only what is in the page cache. */
export interface FileCalls {
  /** `sendfile(2)`; returns the count sent, which is 0 on any failure. */
  sendCached(socket: number, file: number, position: number, length: number): number;
  /** Reads into the start of the scratch buffer; returns the count read, which is 0 on any failure. */
  readCached(file: number, position: number, length: number): number;
}

/** Undefined where the calls are not to be had, which leaves reading in the thread pool. */
export function loadFileCalls(scratch: Uint8Array): FileCalls | undefined {
  if (process.platform !== "linux") return undefined;
  const { dlopen, ptr } = process.getBuiltinModule("bun:ffi") as typeof import("bun:ffi");
  const signatures = {
    sendfile: { args: ["i32", "i32", "ptr", "i64"], returns: "i32" },
    preadv2: { args: ["i32", "ptr", "i32", "i64", "i32"], returns: "i32" },
  } as const;
  let libc: ReturnType<typeof dlopen<typeof signatures>>["symbols"];
  try {
    libc = dlopen("libc.so.6", signatures).symbols;
  } catch {
    return undefined;
  }
  const vector = new BigUint64Array([BigInt(ptr(scratch)), 0n]);
  const offset = new BigInt64Array(1);

  const readCached = (file: number, position: number, length: number): number => {
    vector[1] = BigInt(length);
    return Math.max(0, libc.preadv2(file, vector, 1, position, RWF_NOWAIT));
  };
  const cachedLength = (file: number, position: number, length: number): number => {
    let cached = 0;
    while (cached < length) {
      const next = Math.min(length, cached + PROBE_STEP);
      if (readCached(file, position + next - 1, 1) === 0) break;
      cached = next;
    }
    return cached;
  };
  return {
    readCached,
    sendCached(socket, file, position, length) {
      const cached = cachedLength(file, position, length);
      offset[0] = BigInt(position);
      return cached === 0 ? 0 : Math.max(0, libc.sendfile(socket, file, offset, cached));
    },
  };
}
