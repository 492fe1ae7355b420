import type { Fields } from "../http/fields.ts";
import { typedFields } from "../http/pages.ts";
import { ResponseHead } from "../http/response.ts";
import type { FileInfo } from "../platform/files.ts";

/** One version of a file, as HTTP describes it. */
export class Representation {
  readonly type: string;
  readonly size: number;
  readonly etag: string;
  /** In whole seconds, and never in the future (RFC 9110 section 8.8.2.1). */
  readonly modifiedMs: number;
  /** The head of a plain 200. */
  readonly whole: ResponseHead;

  constructor(type: string, info: FileInfo, now: number, content?: Uint8Array) {
    this.type = type;
    this.size = content?.length ?? info.size;
    const marks = [this.size, info.modifiedMs * 1000, info.changedMs * 1000, info.inode];
    if (content !== undefined && hasCoarseClock(info)) marks.push(hashOf(content));
    this.etag = `"${marks.map((mark) => Math.floor(mark).toString(36)).join("-")}"`;
    this.modifiedMs = Math.floor(Math.min(info.modifiedMs, now) / 1000) * 1000;
    this.whole = ResponseHead.sized(200, this.fields(), this.size);
  }

  fields(type = this.type): Fields {
    return typedFields(type, {
      ETag: this.etag,
      "Last-Modified": new Date(this.modifiedMs).toUTCString(),
      "Accept-Ranges": "bytes",
    });
  }
}

/** Some file systems, and Deno, keep the change time in whole seconds. */
export function hasCoarseClock(info: FileInfo): boolean {
  return info.changedMs % 1000 === 0;
}

// FNV-1a.
function hashOf(content: Uint8Array): number {
  return content.reduce((hash, byte) => Math.imul(hash ^ byte, 0x01000193), 0x811c9dc5) >>> 0;
}

export function sameVersion(first: FileInfo, second: FileInfo): boolean {
  return (
    first.changedMs === second.changedMs &&
    first.modifiedMs === second.modifiedMs &&
    first.size === second.size &&
    first.inode === second.inode &&
    first.device === second.device
  );
}
