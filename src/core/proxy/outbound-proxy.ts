// Which proxy, if any, our own HTTPS requests go through. No message may show the variable, as it can hold a password.

import { AddressSet, isLoopback, normalAddress, parseRange } from "../net/addresses.ts";
import type { Files } from "../platform/files.ts";
import { latin1Text, utf8Bytes } from "../text/bytes.ts";

export type Environment = Pick<Files, "variable">;

export interface HostAndPort {
  readonly host: string;
  readonly port: number;
}

export interface OutboundProxy extends HostAndPort {
  /** The connection to the proxy itself uses TLS. */
  readonly secure: boolean;
  /** For `Proxy-Authorization`. */
  readonly authorization: string | undefined;
}

export function hostAndPortOf(url: URL): HostAndPort {
  return {
    host: url.hostname.replace(/^\[(.*)\]$/, "$1"),
    port: Number(url.port || (url.protocol === "https:" ? 443 : 80)),
  };
}

/** Undefined for a direct connection. Throws if the variable can't be used, as going round the proxy may be forbidden. */
export function proxyFor(environment: Environment, target: HostAndPort): OutboundProxy | undefined {
  const read = (name: string): string =>
    environment.variable(name.toLowerCase())?.trim() || environment.variable(name)?.trim() || "";
  const text = read("HTTPS_PROXY");
  if (text === "") return undefined;
  const host = normalAddress(target.host) ?? target.host.replace(/\.$/, "");
  if (isLoopback(host) || /(?:^|\.)localhost$/.test(host)) return undefined;
  const exceptions = read("NO_PROXY")
    .toLowerCase()
    .split(/[\s,]+/);
  return exceptions.some((entry) => covers(entry, host, target.port)) ? undefined : parseProxy(text);
}

/** An entry is `*`, an address, a range, or a name with all that is under it. A port may follow. */
function covers(entry: string, host: string, port: number): boolean {
  const [, place = entry, onlyPort] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  if (onlyPort !== undefined && Number(onlyPort) !== port) return false;
  if (place === "*") return true;
  const range = parseRange(place);
  if (range !== undefined) return new AddressSet([range]).has(host);
  const name = place.replace(/^\*?\.|\.$/g, "");
  return name !== "" && normalAddress(host) === undefined && `.${host}`.endsWith(`.${name}`);
}

function parseProxy(text: string): OutboundProxy {
  const whole = text.includes("://") ? text : `http://${text}`;
  const url = URL.canParse(whole) ? new URL(whole) : undefined;
  // With a bare / ? or # in the password, part of it would be read as the host and the port.
  if (url === undefined || !/^https?:$/.test(url.protocol) || (url.pathname + url.search + url.hash).includes("@"))
    throw new Error("HTTPS_PROXY is not a URL like http://HOST:PORT or http://USER:PASSWORD@HOST:PORT");
  const hasCredentials = url.username !== "" || url.password !== "";
  const authorization = hasCredentials ? `Basic ${btoa(octetsOf(`${url.username}:${url.password}`))}` : undefined;
  return { ...hostAndPortOf(url), secure: url.protocol === "https:", authorization };
}

/** Undoes percent-encoding. A % that starts no escape stands for itself. */
function octetsOf(text: string): string {
  return latin1Text(utf8Bytes(text)).replace(/%([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
}
