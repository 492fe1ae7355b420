// Many apps build a redirect from the address that they listen on, or from the path that they see. Visitors can use neither.

import type { Exchange } from "../http/exchange.ts";
import type { Fields } from "../http/fields.ts";
import { hostOfAuthority, urlHost } from "../net/hosts.ts";
import type { App } from "./app.ts";

const ABSOLUTE = /^(?:(https?):)?\/\/([^/?#\\]*)(.*)$/is;
const REFRESH = /^([\d.]+\s*[;,]\s*url\s*=\s*['"]?)(.*)$/is;

/** How one response came to be. */
export interface Journey {
  readonly exchange: Exchange;
  readonly host: string;
  readonly app: App;
  /** The path that the app does not see. */
  readonly prefix: string | undefined;
  /** Whether the app was spoken to over TLS, and at which address. */
  readonly secure: boolean;
  readonly address: string | undefined;
}

export function hasLocation(fields: Fields): boolean {
  return fields.has("location") || fields.has("content-location") || fields.has("refresh");
}

/** The host that the route puts in place of the client's, if it does. */
export function hostSeenByApp({ headersForApp }: Exchange): string | undefined {
  const authority = headersForApp?.get("host");
  return authority && hostOfAuthority(authority);
}

/** Mends the URL in each header that sends a client somewhere. */
export function rewriteLocations(fields: Fields, journey: Journey): void {
  for (const name of ["Location", "Content-Location", "Refresh"]) {
    const value = fields.get(name.toLowerCase());
    if (value === undefined) continue;
    const rewritten =
      name === "Refresh"
        ? value.replace(REFRESH, (_, delay: string, url: string) => delay + publicUrl(url, journey))
        : publicUrl(value, journey);
    if (rewritten !== value) fields.set(name, rewritten);
  }
}

function publicUrl(url: string, journey: Journey): string {
  const { exchange, host, app, prefix, secure } = journey;
  const { client, request } = exchange;
  const [, given, authority, rest = ""] = ABSOLUTE.exec(url) ?? [];
  if (authority === undefined) return /^\/(?!\\)/.test(url) ? withPrefix(url, prefix) : url;
  const scheme = given?.toLowerCase() ?? (secure ? "https" : "http");
  const asked = client.authority ?? (request.authority || urlHost(host));
  if (!namesApp(authority, scheme, journey)) {
    const isPublic = authority.toLowerCase() === asked.toLowerCase();
    return isPublic ? url.slice(0, url.length - rest.length) + withPrefix(rest, prefix) : url;
  }
  if (client.secure || scheme === "http" || secure)
    return `${client.secure ? "https" : "http"}://${asked}${withPrefix(rest, prefix)}`;
  // The app wants this client to come back encrypted.
  const securePort = client.relayed ? 443 : (app.place.server?.ports.secure ?? 443);
  return `https://${urlHost(host)}${securePort === 443 ? "" : `:${securePort}`}${withPrefix(rest, prefix)}`;
}

function namesApp(authority: string, scheme: string, { exchange, host, app, address }: Journey): boolean {
  if (authority.toLowerCase() === exchange.headersForApp?.get("host")?.toLowerCase()) return true;
  const named = hostOfAuthority(authority);
  const written = /:(\d+)$/.exec(authority)?.[1];
  if (!named || (named === host && written === undefined)) return false;
  // Some apps take the name from the Host header, and only the port from themselves.
  const isAlias = named === host || named === address;
  const port = Number(written ?? (scheme === "https" ? 443 : 80));
  return app.upstreams.some((upstream) => upstream.isAt(isAlias ? undefined : named, port));
}

/** An app that reads X-Forwarded-Prefix has put it there already. */
function withPrefix(rest: string, prefix: string | undefined): string {
  if (prefix === undefined || (rest.startsWith(prefix) && /^(?:[/?#]|$)/.test(rest.slice(prefix.length)))) return rest;
  return prefix + (rest.startsWith("/") ? rest : `/${rest}`);
}
