import type { Clock } from "./clock.ts";
import type { Compression } from "./compression.ts";
import type { Disk } from "./disk.ts";
import type { Files } from "./files.ts";
import type { Passwords, Processes } from "./processes.ts";
import type { Network } from "./sockets.ts";

/** All that the core asks of a runtime. */
export interface Platform {
  readonly network: Network;
  readonly files: Files;
  readonly clock: Clock;
  readonly compression: Compression;
  readonly processes: Processes;
  readonly passwords: Passwords;
  /** The disk for directory walks, which reads large folders in pieces. */
  openDisk(): Promise<Disk>;
}
