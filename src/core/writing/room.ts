// Disk space accounting: space reserved by writes in progress counts as used, and the trash counts as free.

import { codedError, errorCode } from "../errors.ts";
import { subscriberOf } from "../net/addresses.ts";
import type { WritableFile } from "../platform/files.ts";
import type { WriteRequest, WritingContext } from "./context.ts";
import type { Trash } from "./trash.ts";
import type { Claim } from "./upload-table.ts";

export function isDiskFull(error: unknown): boolean {
  return /^E(?:NOSPC|DQUOT)$/.test(errorCode(error));
}

export class Room {
  private readonly context: WritingContext;
  private readonly request: WriteRequest;
  private readonly trash: Trash;

  constructor(context: WritingContext, request: WriteRequest, trash: Trash) {
    this.context = context;
    this.request = request;
    this.trash = trash;
  }

  /** Claims room for a draft until `uploads.end` or `uploads.pause`, and gives the other claims that count. */
  async claim(draft: string, length: number): Promise<Claim[]> {
    const { root, exchange } = this.request;
    const { device } = await this.context.platform.files.stat(this.folderOf(draft));
    return this.context.tables.uploads.claim({
      draft,
      length,
      device,
      group: JSON.stringify([root.folder, exchange.user]),
      isAnonymous: exchange.user === undefined,
      client: subscriberOf(exchange.client.address),
    });
  }

  /** As `claim`, but fails with ENOSPC unless the bytes fit. A claim alone removes nothing from the trash. */
  async reserve(draft: string, length: number): Promise<void> {
    const { changes } = this.context.platform;
    const others = await this.claim(draft, length);
    const space = length > 0 ? await changes.space(this.folderOf(draft)) : undefined;
    let lacking = others.reduce((sum, other) => sum + other.length, length) - (space?.available ?? Number.NaN);
    // What the others have written is gone from the free space already.
    for (const other of others)
      if (lacking > 0) lacking -= Math.min(other.length, (await changes.inspect(other.draft))?.size ?? 0);
    for (const { bytes } of lacking > 0 ? await this.trash.onDiskOf(this.folderOf(draft)) : []) lacking -= bytes;
    if (lacking > 0) throw codedError("ENOSPC", "the file is larger than the free space, less the uploads under way");
  }

  /** Holds room for a draft while `write` runs. */
  async holding<Result>(draft: string, length: number, write: () => Promise<Result>): Promise<Result> {
    try {
      await this.reserve(draft, length);
      return await write();
    } finally {
      await this.context.tables.uploads.end(draft);
    }
  }

  /** Retries `write` while the disk is full, evicting trash before each retry. */
  async evicting<Result>(folder: string, bytes: number, write: () => Promise<Result>): Promise<Result> {
    for (;;) {
      try {
        return await write();
      } catch (error) {
        if (!isDiskFull(error)) throw error;
        const { available = 0 } = (await this.context.platform.changes.space(folder)) ?? {};
        if (!(await this.trash.evict(folder, bytes - available))) throw error;
      }
    }
  }

  /** Wraps a file so that its writes evict trash when the disk is full. */
  evictingFile(draft: string, file: WritableFile): WritableFile {
    const folder = this.folderOf(draft);
    return { ...file, write: (bytes, at) => this.evicting(folder, bytes.length, () => file.write(bytes, at)) };
  }

  private folderOf(draft: string): string {
    return this.context.platform.files.resolve(draft, "..");
  }
}
