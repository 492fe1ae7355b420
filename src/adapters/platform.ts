import { errorTrace } from "../core/errors.ts";
import type { Log } from "../core/platform/log.ts";
import type { Platform } from "../core/platform/platform.ts";
import { makeThumbnail } from "./bun/thumbnail.ts";
import { clock } from "./node/clock.ts";
import { compression } from "./node/compression.ts";
import { fileChanges } from "./node/file-changes.ts";
import { files } from "./node/files.ts";
import { PasswordThread } from "./node/passwords.ts";
import { processes } from "./node/processes.ts";

async function openDisk(): ReturnType<Platform["openDisk"]> {
  return (await import("./glob/disk.ts")).createDisk({ blocking: false, piecemeal: true, fs: undefined });
}

/** The platform for the runtime that we are on. */
export async function createPlatform(log: Log): Promise<Platform> {
  const onFault = (error: unknown): void => log.message("error", `A connection failed: ${errorTrace(error)}`);
  const Network =
    typeof Bun === "undefined"
      ? (await import("./node/network.ts")).NodeNetwork
      : (await import("./bun/network.ts")).BunNetwork;
  return {
    network: new Network(onFault),
    files,
    changes: fileChanges,
    makeThumbnail: typeof Bun !== "undefined" && "Image" in Bun ? makeThumbnail : undefined,
    clock,
    compression,
    processes,
    passwords: new PasswordThread(),
    openDisk,
    openDatagrams: async () => (await import("./node/datagrams.ts")).datagrams,
    openMulticast: async () => (await import("./node/multicast.ts")).multicast,
    openQuic: async () => (await import("./node/quic.ts")).loadQuic(),
  };
}
