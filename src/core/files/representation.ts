import type { Fields } from "../http/fields.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { typedFields } from "../http/pages.ts";
import { ResponseHead } from "../http/response.ts";
import type { FileInfo } from "../platform/files.ts";
import { versionTag } from "../platform/files.ts";
import { isCompressible } from "./compression/negotiate.ts";
import type { MediaType } from "./media-types.ts";

/** One version of a file in one content coding, as HTTP describes it. */
export class Representation {
  readonly type: string;
  readonly size: number;
  readonly etag: string;
  /** In whole seconds, and never in the future (RFC 9110 section 8.8.2.1). */
  readonly modifiedMs: number;
  readonly compressible: boolean;
  /** The head of a plain 200. */
  readonly whole: ResponseHead;
  private readonly coding: string | undefined;
  /** Whether the coding is the file's own, and not one of several that a client can choose from. */
  private readonly stored: boolean;

  private constructor(
    { type, coding: stored }: MediaType,
    size: number,
    etag: string,
    modifiedMs: number,
    coding?: string,
  ) {
    this.type = type;
    this.size = size;
    this.etag = etag;
    this.modifiedMs = modifiedMs;
    this.coding = coding ?? stored;
    this.stored = stored !== undefined;
    this.compressible = !this.stored && isCompressible(type);
    this.whole =
      size === UNKNOWN_LENGTH
        ? new ResponseHead(200, this.fields(), size)
        : ResponseHead.sized(200, this.fields(), size);
  }

  static of(type: MediaType, info: FileInfo, now: number, content?: Uint8Array): Representation {
    const size = content?.length ?? info.size;
    const hash = content !== undefined && hasCoarseClock(info) ? `-${hashOf(content).toString(36)}` : "";
    const modifiedMs = Math.floor(Math.min(info.modifiedMs, now) / 1000) * 1000;
    return new Representation(type, size, `"${versionTag({ ...info, size })}${hash}"`, modifiedMs);
  }

  /** A compressed variant, which needs its own ETag (RFC 9110 section 8.8.3.3). */
  encoded(coding: string, size: number, source = ""): Representation {
    return new Representation(
      { type: this.type },
      size,
      `${this.etag.slice(0, -1)}-${coding}${source}"`,
      this.modifiedMs,
      coding,
    );
  }

  /** Go's client decodes gzip unasked, and rclone then rejects the size. So they get no Content-Encoding. */
  forClient(fields: Fields): Representation {
    if (!this.stored || !/^(?:rclone|Go-http-client)\//.test(fields.get("user-agent") ?? "")) return this;
    return new Representation(
      { type: "application/gzip" },
      this.size,
      `${this.etag.slice(0, -1)}-bare"`,
      this.modifiedMs,
    );
  }

  fields(type = this.type): Fields {
    const fields = typedFields(type, { ETag: this.etag, "Last-Modified": new Date(this.modifiedMs).toUTCString() });
    // Browsers would otherwise guess that an old file stays as it is, and not ask again.
    fields.add("Cache-Control", "no-cache");
    if (this.compressible) fields.add("Vary", "Accept-Encoding");
    if (this.stored) fields.add("Vary", "User-Agent");
    if (this.coding === undefined || this.stored) fields.add("Accept-Ranges", "bytes");
    return this.coding === undefined ? fields : fields.add("Content-Encoding", this.coding);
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
