import * as v from "valibot";
import { normalAddress, parseRange } from "../../net/addresses.ts";
import { normalHost } from "../../net/hosts.ts";
import { field, type Warn } from "../declare.ts";
import { BadValue, quote } from "../problems.ts";
import { trim } from "./scalars.ts";

const URL_PARTS = /^(?:([a-z][a-z\d+.-]*):\/\/)?([^/?#]*)(.*)$/is;

export interface UrlParts {
  readonly scheme: string | undefined;
  readonly host: string;
  readonly port: string | undefined;
  /** Path, query and fragment. */
  readonly rest: string;
}

/** Splits a URL, of which only the host has to be there. Nothing is validated. */
export function splitUrl(text: string): UrlParts {
  const [, scheme, authority = "", rest = ""] = URL_PARTS.exec(text) ?? [];
  const [, host = authority, port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(authority) ?? [];
  return { scheme: scheme?.toLowerCase(), host, port, rest };
}

/** A host, or `*.` and a name. */
export function parseHostPattern(text: string): string {
  const wildcard = text.startsWith("*.");
  const host = normalHost(wildcard ? text.slice(2) : text);
  if (host !== undefined && !wildcard) return host;
  if (host !== undefined && normalAddress(host) === undefined) return `*.${host}`;
  const fix = /[\s,;]/.test(text)
    ? "Give each name an entry of its own."
    : 'Write it like "app.test", "*.app.test" or "192.168.1.2".';
  throw new BadValue(`${quote(text)} is not a domain name or an address`, fix);
}

function parseDomain(value: string, warn: Warn): string {
  const { scheme, host, port, rest } = splitUrl(trim(value));
  const domain = parseHostPattern(host);
  if (rest !== "" && rest !== "/") {
    throw new BadValue(`${quote(value)} is more than a domain`, `Write ${quote(domain)} alone.`);
  }
  if (scheme !== undefined || port !== undefined) {
    warn(`${quote(value)} is taken to mean this host on every scheme and port`, `Write ${quote(domain)}.`);
  }
  return domain;
}

const DOMAIN = v.string("a domain name, in double quotes");

export const domain = field(DOMAIN, parseDomain);

export const SECURE_SUFFIX = ".secure";

export const proxiedDomain = field(DOMAIN, (value, warn) => {
  if (/^\/./.test(splitUrl(trim(value)).rest))
    throw new BadValue(`${quote(value)} is more than a domain`, 'Move it to "routes", whose keys may have a path.');
  const name = trim(value).replace(/\.secure\.?$/i, "");
  return parseDomain(name, warn) + (name === trim(value) ? "" : SECURE_SUFFIX);
});

export const addressRange = field(v.string("an address or a CIDR range, in double quotes"), (value) => {
  const range = parseRange(trim(value));
  if (range !== undefined) return range;
  const fix = 'Write it like "192.0.2.7", "192.0.2.0/24" or "2001:db8::/32", with no port and no leading zeros.';
  throw new BadValue(`${quote(value)} is not an address or a CIDR range`, fix);
});

function parseBindAddress(value: string): string {
  const text = trim(value);
  const address = text.toLowerCase() === "localhost" ? "127.0.0.1" : normalAddress(text);
  // A link-local address can't be bound without its zone.
  if (address !== undefined) return address + (/%[^\]]+/.exec(text)?.[0] ?? "");
  const fix = 'Write one like "127.0.0.1" or "::1", with no port, or remove "bind" to use every interface.';
  throw new BadValue(`${quote(value)} is not an IP address`, fix);
}

export const bindAddresses = field(
  v.union([v.string(), v.array(v.string())], "an IP address or a list of them"),
  (value): string[] | undefined => {
    const addresses = new Set([value].flat().map(parseBindAddress));
    if (addresses.size === 0) throw new BadValue("the list is empty", 'Add an address, or remove "bind".');
    if (addresses.has("::")) return addresses.size === 1 ? ["::"] : undefined;
    return [...addresses].filter((each) => each === "0.0.0.0" || !addresses.has("0.0.0.0") || each.includes(":"));
  },
);
