import { urlHost } from "../net/hosts.ts";
import type { RateSettings } from "./abuse.ts";
import type { AuthSettings } from "./auth.ts";
import type { AppSettings, FileSettings } from "./handlers.ts";

/** The host of a rule that holds for every host, and for CONNECT. */
export const EVERY_DOMAIN = "*";

export type Handler =
  | { readonly kind: "app"; readonly app: AppSettings }
  | {
      readonly kind: "files";
      readonly root: string;
      /** The root was not named, so a welcome page stands in while it does not exist. */
      readonly isDefault: boolean;
      /** php-fpm, as an app. */
      readonly php: AppSettings | undefined;
    }
  /** `to` is a URL or a path, perhaps with a query. */
  | { readonly kind: "redirect"; readonly to: string; readonly status: number }
  | { readonly kind: "respond"; readonly status: number; readonly body: string };

/** Values by name, as Latin-1 text; null removes the header. */
export type HeaderSettings = ReadonlyMap<string, string | null>;

/** One entry of `routes`, or of an older key that means the same. What it leaves out comes from the rules around it. */
export interface RouteRule {
  /** The config key that it was written under. */
  readonly source: "routes" | "domain_local" | "redirect_domain" | "auth" | "headers";
  readonly host: string;
  /** "" for the whole host; else percent-encoded, with no final slash. */
  readonly path: string;
  readonly handler?: Handler | undefined;
  /** `<domain>.secure`: the handler for TLS clients. */
  readonly secureHandler?: Handler | undefined;
  readonly strip?: boolean | undefined;
  readonly files?: Partial<FileSettings> | undefined;
  readonly headers?: HeaderSettings | undefined;
  readonly requestHeaders?: HeaderSettings | undefined;
  readonly auth?: AuthSettings | undefined;
  /** Null lifts the rate of the rules around it. */
  readonly rate?: RateSettings | null | undefined;
}

export function keyOfRule({ host, path }: RouteRule): string {
  return path === "" ? host : urlHost(host) + path;
}

export function handlersOf({ handler, secureHandler }: Pick<RouteRule, "handler" | "secureHandler">): Handler[] {
  return [handler, secureHandler].filter((each) => each !== undefined);
}

export function appOf(handler: Handler | undefined): AppSettings | undefined {
  return handler?.kind === "app" ? handler.app : handler?.kind === "files" ? handler.php : undefined;
}

/** The app, if the handler passes TLS through to it unopened. */
export function passedThrough(handler: Handler | undefined): AppSettings | undefined {
  return handler?.kind === "app" && (handler.app.to[0]?.kind === "tls" || isAgent(handler)) ? handler.app : undefined;
}

export function isAgent(handler: Handler | undefined): boolean {
  return handler?.kind === "app" && handler.app.to[0]?.kind === "agent";
}

/** The hosts and wildcards that the configuration gives a handler, in its order. */
export function listedHosts({ rules }: { readonly rules: readonly RouteRule[] }): string[] {
  return [...new Set(rules.filter((rule) => handlersOf(rule).length > 0).map(({ host }) => host))];
}
