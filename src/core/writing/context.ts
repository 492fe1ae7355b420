import type { Encoder } from "../files/compression/encoder.ts";
import type { WebRoot } from "../files/web-root.ts";
import type { Exchange } from "../http/exchange.ts";
import type { Permits } from "../http/permission.ts";
import type { Remote } from "../net/remote.ts";
import type { UrlPath } from "../net/url-path.ts";
import { encodePath } from "../net/url-path.ts";
import type { Log } from "../platform/log.ts";
import type { Platform } from "../platform/platform.ts";
import type { LockTable } from "./lock-table.ts";
import type { PathMutex } from "./path-mutex.ts";
import type { UploadTable } from "./upload-table.ts";

export interface WritingContext {
  readonly platform: Pick<Platform, "files" | "changes" | "clock" | "openDisk">;
  readonly log: Log;
  readonly encoder: Encoder;
  readonly dataFolder: string;
  readonly tables: {
    readonly locks: Remote<LockTable>;
    readonly mutex: Remote<PathMutex>;
    readonly uploads: Remote<UploadTable>;
  };
}

/** A URL's path, as names below a web root. */
export interface Address {
  readonly root: WebRoot;
  readonly names: readonly string[];
  /** The path as the client wrote it, by which it is routed again after a reload. */
  readonly target: string;
  /** Set if a sign-in service guards it. */
  readonly permits: Permits | undefined;
}

/** One request to read or change a web root by WebDAV or tus. */
export interface WriteRequest extends Address {
  readonly exchange: Exchange;
  readonly url: UrlPath;
  /** Routes a URL under the current configuration. Undefined unless it is in a web root open to this client. */
  resolve(url: string): Address | undefined;
}

export function hrefOf({ root, names }: Pick<Address, "root" | "names">, isFolder: boolean): string {
  return root.settings.mount + encodePath(["", ...names, ...(isFolder ? [""] : [])].join("/")) || "/";
}

/** A real path with more names after it. */
export function joinPath(
  { platform }: Pick<WritingContext, "platform">,
  folder: string,
  names: readonly string[],
): string {
  const { separator } = platform.files;
  return names.length === 0
    ? folder
    : (folder.endsWith(separator) ? folder : folder + separator) + names.join(separator);
}
