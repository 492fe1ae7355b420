import type { Ticker } from "../net/ticker.ts";
import type { Log } from "../platform/log.ts";
import type { Platform } from "../platform/platform.ts";
import type { AppSettings } from "../settings/handlers.ts";
import type { Limits } from "../settings/limits.ts";
import type { ServerSettings } from "../settings/settings.ts";

/** What is known of an app's address. */
export interface UpstreamLoad {
  /** Requests and pipes under way. */
  active: number;
  /** What is wrong with it, by the health check that found out. */
  readonly problems: Map<string, string>;
}

export interface ProxyContext {
  readonly platform: Pick<Platform, "clock" | "network">;
  readonly ticker: Ticker;
  readonly log: Log;
  loadOf(address: string): UpstreamLoad;
}

export interface AppPlace {
  /** The name that health checks ask for. */
  readonly domain: string;
  /** The path of its route. */
  readonly path?: string;
  readonly entry: "open" | "secure";
  /** The server that proxies to it, to which it must not lead back. */
  readonly server?: Pick<ServerSettings, "ports" | "bind">;
}

/** What all the addresses of one app share. */
export interface AppContext {
  readonly context: ProxyContext;
  readonly limits: Limits;
  readonly ticker: Ticker;
  readonly settings: AppSettings;
  readonly place: AppPlace;
}
