// The Linux system calls that Bun has no API for.

const SIGNATURES = {
  __errno_location: { args: [], returns: "ptr" },
  close: { args: ["i32"], returns: "i32" },
  epoll_create1: { args: ["i32"], returns: "i32" },
  epoll_ctl: { args: ["i32", "i32", "i32", "ptr"], returns: "i32" },
  epoll_wait: { args: ["i32", "ptr", "i32", "i32"], returns: "i32" },
  fcntl: { args: ["i32", "i32", "i32"], returns: "i32" },
  pipe2: { args: ["ptr", "i32"], returns: "i32" },
  poll: { args: ["ptr", "i64", "i32"], returns: "i32" },
  preadv2: { args: ["i32", "ptr", "i32", "i64", "i32"], returns: "i32" },
  read: { args: ["i32", "ptr", "i64"], returns: "i32" },
  send: { args: ["i32", "ptr", "i64", "i32"], returns: "i32" },
  sendfile: { args: ["i32", "i32", "ptr", "i64"], returns: "i32" },
  splice: { args: ["i32", "ptr", "i32", "ptr", "i64", "i32"], returns: "i32" },
} as const;
const RWF_NOWAIT = 8;
const MSG_MORE = 0x8000;
const EAGAIN = 11;
export const EPOLL = { add: 1, remove: 2, change: 3, readable: 1, writable: 4, once: 1 << 30 } as const;
/** `struct epoll_event` is packed on x86-64 alone. */
const EVENT_DATA = process.arch === "x64" ? 1 : 2;

type Ffi = typeof import("bun:ffi");
type Calls = import("bun:ffi").Library<typeof SIGNATURES>["symbols"];

export class Libc {
  readonly calls: Calls;
  private readonly ffi: Ffi;
  private readonly vector = new BigUint64Array(2);
  private readonly offset = new BigInt64Array(1);
  private readonly event = new Int32Array(4);
  private readonly polled = new Int32Array(2);
  private readonly errno: Int32Array;

  constructor() {
    this.ffi = process.getBuiltinModule("bun:ffi") as Ffi;
    this.calls = this.ffi.dlopen("libc.so.6", SIGNATURES).symbols;
    this.errno = new Int32Array(
      this.ffi.toArrayBuffer(this.calls.__errno_location() as import("bun:ffi").Pointer, 0, 4),
    );
  }

  /** Whether the call that has just failed would have had to wait. */
  get wouldBlock(): boolean {
    return this.errno[0] === EAGAIN;
  }

  /** Whether a socket's connection is over in both directions. */
  hasHungUp(socket: number): boolean {
    this.polled[0] = socket;
    return this.calls.poll(this.polled, 1, 0) !== 0;
  }

  /** Reads only what is in the page cache. Returns the count, which is 0 on any failure. */
  readCached(file: number, position: number, into: Uint8Array): number {
    this.vector[0] = BigInt(this.ffi.ptr(into));
    this.vector[1] = BigInt(into.length);
    return Math.max(0, this.calls.preadv2(file, this.vector, 1, position, RWF_NOWAIT));
  }

  sendFile(socket: number, file: number, position: number, length: number): number {
    this.offset[0] = BigInt(position);
    return this.calls.sendfile(socket, file, this.offset, length);
  }

  /** Sends with MSG_MORE, so that the bytes share a packet with what follows. */
  sendCorked(socket: number, bytes: Uint8Array): number {
    return Math.max(0, this.calls.send(socket, bytes, bytes.length, MSG_MORE));
  }

  /** Asks for one event, which will carry `tag`. */
  watch(epoll: number, operation: number, descriptor: number, events: number, tag: number): boolean {
    this.event[0] = events | EPOLL.once;
    this.event[EVENT_DATA] = tag;
    return this.calls.epoll_ctl(epoll, operation, descriptor, this.event) === 0;
  }

  /** Blocks. Returns the event's tag, or -1 if a signal came first. */
  nextEvent(epoll: number): number {
    return this.calls.epoll_wait(epoll, this.event, 1, -1) === 1 ? (this.event[EVENT_DATA] as number) : -1;
  }
}

let loaded: Libc | null | undefined;

/** Undefined on other runtimes and systems, which take the portable path. */
export function loadLibc(): Libc | undefined {
  if (loaded !== undefined) return loaded ?? undefined;
  try {
    loaded = typeof Bun !== "undefined" && process.platform === "linux" ? new Libc() : null;
  } catch {
    loaded = null;
  }
  return loaded ?? undefined;
}
