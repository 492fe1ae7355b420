import type { OpenFile } from "../platform/files.ts";
import { sameVersion } from "../platform/files.ts";
import type { Platform } from "../platform/platform.ts";
import type { KnownFile } from "./file-cache.ts";

/** Leaves nearly all descriptors for connections. */
const DESCRIPTOR_SHARE = 1 / 32;
const MAX_KEPT = 256;
/** Short, so that a deleted file frees its space and a disk can be unmounted. */
const KEEP_MS = 2000;

/** Keeps files open between requests. All are closed every few seconds, and those in use are opened again. */
export class KeptFiles {
  private readonly platform: Pick<Platform, "files" | "clock" | "network">;
  private readonly kept = new Map<KnownFile, OpenFile>();
  private most: number | undefined;

  constructor(platform: Pick<Platform, "files" | "clock" | "network">) {
    this.platform = platform;
  }

  /** The caller closes it. Undefined if the file has changed. */
  open(known: KnownFile): OpenFile | undefined {
    const { files, clock, network } = this.platform;
    const kept = this.kept.get(known);
    if (kept !== undefined) return kept.share();
    const file = files.openRecent(known.path);
    if (file === undefined || !sameVersion(file.info, known.info)) return void file?.close();
    this.most ??= Math.min(MAX_KEPT, network.descriptorLimit() * DESCRIPTOR_SHARE);
    if (this.kept.size >= this.most) return file;
    if (this.kept.size === 0) clock.after(KEEP_MS, () => this.clear());
    this.kept.set(known, file);
    return file.share();
  }

  clear(): void {
    for (const file of this.kept.values()) file.close();
    this.kept.clear();
  }
}
