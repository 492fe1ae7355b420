import type { Disk } from "../glob/disk.ts";
import type { DoorKind } from "../server/connection.ts";
import type { Clock } from "./clock.ts";
import type { Compression } from "./compression.ts";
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
  /** The door for HTTP/2, which is built on the runtime's own codec. */
  loadHttp2(): Promise<DoorKind>;
}
