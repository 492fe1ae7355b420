import type { Certificates } from "../certificates/certificates.ts";
import type { FileCache } from "../files/file-cache.ts";
import type { Log } from "../platform/log.ts";
import type { Platform } from "../platform/platform.ts";
import type { Ticker } from "./ticker.ts";

/** What every site of one running server shares. */
export interface Services {
  readonly platform: Platform;
  readonly log: Log;
  readonly ticker: Ticker;
  readonly certificates: Certificates;
  readonly fileCache: FileCache;
  readonly dataFolder: string;
}
