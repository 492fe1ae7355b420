import fs from "node:fs";
import process from "node:process";
import { setTimeout } from "node:timers";
import { errorCode } from "../../core/errors.ts";

/** How Windows refuses while another program, such as a virus scanner or the indexer, has either file open. */
const HELD = ["EPERM", "EBUSY", "EACCES"];
/** They come to five seconds. A real lack of permission has the same codes, and is reported only after that. */
const PAUSES_MS = [10, 20, 40, 80, 150, 300, 400, 1000, 1000, 1000, 1000];

export interface RenameSystem {
  readonly platform: string;
  rename(from: fs.PathLike, to: fs.PathLike): Promise<void>;
  pause(ms: number): Promise<void>;
}

const THIS_SYSTEM: RenameSystem = {
  platform: process.platform,
  rename: (from, to) => fs.promises.rename(from, to),
  pause: (ms) => new Promise((resolve) => setTimeout(resolve, ms)),
};

/** Renames, and on Windows waits a while for a file that is held. */
export async function rename(from: fs.PathLike, to: fs.PathLike, system = THIS_SYSTEM): Promise<void> {
  for (const ms of system.platform === "win32" ? PAUSES_MS : []) {
    try {
      return await system.rename(from, to);
    } catch (error) {
      if (!HELD.includes(errorCode(error))) throw error;
    }
    await system.pause(ms);
  }
  return system.rename(from, to);
}
