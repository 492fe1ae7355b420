import type { Ticker } from "../net/ticker.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Log } from "../platform/log.ts";
import type { Platform } from "../platform/platform.ts";
import type { AppSettings } from "../settings/handlers.ts";
import type { Limits } from "../settings/limits.ts";
import type { ServerSettings } from "../settings/settings.ts";
import type { DialEvents, Visitor } from "./dial.ts";

/** What is known of an app's address. */
export interface UpstreamLoad {
  /** Requests and pipes under way. */
  active: number;
  /** What is wrong with it, by the health check that found out. */
  readonly problems: Map<string, string>;
}

/** The homes that have dialled in to one server. */
export interface AgentLinks {
  isConnected(name: string): boolean;
  /** Opens a connection to home for this visitor. Reports one event, never from inside this call. */
  visit(name: string, visitor: Visitor, seconds: number, events: DialEvents): Cancel;
}

export interface ProxyContext {
  relayOf?(server: string): AgentLinks | undefined;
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
  readonly server?: Pick<ServerSettings, "name" | "ports" | "bind" | "forwards">;
  /** It is the app of one of `forward_ports`. */
  readonly isForwarded?: true;
}

/** What all the addresses of one app share. */
export interface AppContext {
  readonly context: ProxyContext;
  readonly limits: Limits;
  readonly ticker: Ticker;
  readonly settings: AppSettings;
  readonly place: AppPlace;
}
