// Many apps build a redirect from the address that they listen on, which their visitors can't reach.
import type { Exchange } from "../http/exchange.ts";
import type { Fields } from "../http/fields.ts";
import { hostOfAuthority, urlHost } from "../net/hosts.ts";
import type { App } from "./app.ts";
import type { UpstreamConnection } from "./upstream-connection.ts";

const ABSOLUTE = /^(?:(https?):)?\/\/([^/?#\\]*)(.*)$/is;
const REFRESH = /^([\d.]+\s*[;,]\s*url\s*=\s*['"]?)(.*)$/is;

export function hasLocation(fields: Fields): boolean {
  return fields.has("location") || fields.has("content-location") || fields.has("refresh");
}

/** Replaces the URL in each header that sends a client somewhere. */
export function rewriteLocations(fields: Fields, rewrite: (url: string) => string): void {
  for (const name of ["Location", "Content-Location", "Refresh"]) {
    const value = fields.get(name.toLowerCase());
    if (value === undefined) continue;
    const rewritten =
      name === "Refresh"
        ? value.replace(REFRESH, (_, delay: string, url: string) => delay + rewrite(url))
        : rewrite(value);
    if (rewritten !== value) fields.set(name, rewritten);
  }
}

/** `url` by way of the name that the client asked for, if it names the app's own address and port. */
export function publicUrl(
  url: string,
  { client, request }: Exchange,
  host: string,
  app: App,
  connection: UpstreamConnection,
): string {
  const [, given, authority = "", rest] = ABSOLUTE.exec(url) ?? [];
  const named = hostOfAuthority(authority);
  if (!named) return url;
  const spoken = connection.tlsName === undefined ? "http" : "https";
  const scheme = given?.toLowerCase() ?? spoken;
  const written = /:(\d+)$/.exec(authority)?.[1];
  const port = Number(written ?? (scheme === "https" ? 443 : 80));
  if (named === host && written === undefined) return url;
  // Some apps take the name from the Host header, and only the port from themselves.
  const isAlias = named === host || named === connection.address;
  if (!app.upstreams.some((upstream) => upstream.isAt(isAlias ? undefined : named, port))) return url;
  if (client.secure || scheme === "http" || spoken === "https") {
    return `${client.secure ? "https" : "http"}://${client.authority ?? (request.authority || urlHost(host))}${rest}`;
  }
  // The app wants this client to come back encrypted.
  const securePort = client.relayed ? 443 : (app.place.server?.ports.secure ?? 443);
  return `https://${urlHost(host)}${securePort === 443 ? "" : `:${securePort}`}${rest}`;
}
