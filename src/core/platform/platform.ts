import type { Clock } from "./clock.ts";
import type { Compression } from "./compression.ts";
import type { Datagrams, Multicast } from "./datagrams.ts";
import type { Disk } from "./disk.ts";
import type { FileChanges } from "./file-changes.ts";
import type { Files } from "./files.ts";
import type { Passwords, Processes } from "./processes.ts";
import type { Quic } from "./quic.ts";
import type { Network } from "./sockets.ts";

/** Gives a WebP that fits in a square of `side` pixels. It works off the event loop, and rejects what it can't read. */
export type MakeThumbnail = (picture: Uint8Array, side: number, maxPixels: number) => Promise<Uint8Array>;

/** All that the core asks of a runtime. */
export interface Platform {
  readonly network: Network;
  readonly files: Files;
  readonly changes: FileChanges;
  readonly makeThumbnail: MakeThumbnail | undefined;
  readonly clock: Clock;
  readonly compression: Compression;
  readonly processes: Processes;
  readonly passwords: Passwords;
  /** The disk for directory walks, which reads large folders in pieces. */
  openDisk(): Promise<Disk>;
  openDatagrams(): Promise<Datagrams>;
  openMulticast(): Promise<Multicast>;
  /** Undefined in a runtime that has none. */
  openQuic(): Promise<Quic | undefined>;
}
