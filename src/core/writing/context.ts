import type { Encoder } from "../files/compression/encoder.ts";
import type { WebRoot } from "../files/web-root.ts";
import type { Exchange } from "../http/exchange.ts";
import type { Remote } from "../net/remote.ts";
import type { UrlPath } from "../net/url-path.ts";
import { encodePath } from "../net/url-path.ts";
import type { Log } from "../platform/log.ts";
import type { Platform } from "../platform/platform.ts";
import type { LockTable } from "./lock-table.ts";
import type { Turns } from "./turns.ts";

export interface WritingContext {
  readonly platform: Pick<Platform, "files" | "changes" | "clock" | "openDisk">;
  readonly log: Log;
  readonly encoder: Encoder;
  readonly dataFolder: string;
  readonly tables: { readonly locks: Remote<LockTable>; readonly turns: Remote<Turns> };
}

/** A URL's path, as names below a web root. */
export interface Address {
  readonly root: WebRoot;
  readonly names: readonly string[];
}

/** One request to read or change a web root by WebDAV or tus. */
export interface WriteRequest extends Address {
  readonly exchange: Exchange;
  readonly url: UrlPath;
  /** Where another URL leads, if that is a web root on this host which this client may use too. */
  resolve(url: string): Address | undefined;
}

export function hrefOf({ root, names }: Address, isFolder: boolean): string {
  return root.settings.mount + encodePath(["", ...names, ...(isFolder ? [""] : [])].join("/")) || "/";
}
