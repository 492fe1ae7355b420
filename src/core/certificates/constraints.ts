// What a constrained root may sign for (RFC 5280 section 4.2.1.10).
import ipaddr from "ipaddr.js";
import { AddressSet, isAddress, parseRange } from "../net/addresses.ts";
import { normalHost } from "../net/hosts.ts";
import { type Bytes, type Element, elements } from "./encoding.ts";
import { DNS_NAME, fieldsOf, IP_ADDRESS } from "./inspect.ts";

const PERMITTED = 0xa0;
/** Stands in when only addresses are allowed: with no permitted name at all, every name would be. */
export const NO_DOMAIN = "invalid";

/** Domains, each with all that is below it, and CIDR ranges. Undefined for a root that may sign for anything. */
export type Constraints = readonly string[] | undefined;

/** The normal form of `.lan`, `*.lan`, `lan`, an address or a CIDR range; undefined for anything else. */
export function parseConstraint(text: string): string | undefined {
  const [base = "", length] = text.split("/");
  const host = normalHost(base.replace(/^\*?\./, ""));
  if (host === NO_DOMAIN) return undefined;
  if (host === undefined || !isAddress(host)) return length === undefined ? host : undefined;
  if (parseRange(text) === undefined || host.includes(":") !== base.includes(":")) return undefined;
  const family = host.includes(":") ? ipaddr.IPv6 : ipaddr.IPv4;
  const bits = Number(length ?? (family === ipaddr.IPv6 ? 128 : 32));
  return `${family.networkAddressFromCIDR(`${host}/${bits}`)}/${bits}`;
}

/** Takes a host in normal form, or a wildcard. */
export function permits(constraints: Constraints, name: string): boolean {
  if (constraints === undefined) return true;
  if (isAddress(name)) return new AddressSet(constraints.flatMap((each) => parseRange(each) ?? [])).has(name);
  return constraints.some((domain) => name === domain || name.endsWith(`.${domain}`));
}

export function readConstraints(extension: Element | undefined): Constraints {
  if (extension === undefined) return undefined;
  const permitted = fieldsOf(extension).find(({ tag }) => tag === PERMITTED);
  if (permitted === undefined) return undefined;
  const bases = elements(permitted.content).flatMap((subtree) => fieldsOf(subtree).slice(0, 1));
  return bases
    .flatMap(({ tag, content }) => {
      if (tag === IP_ADDRESS) return rangeOf(content);
      return tag === DNS_NAME ? new TextDecoder().decode(content).replace(/^\./, "") : [];
    })
    .filter((each) => each !== NO_DOMAIN);
}

/** An address, then its mask. */
function rangeOf(bytes: Bytes): string {
  const half = (start: number) => ipaddr.fromByteArray([...bytes.subarray(start, start + bytes.length / 2)]);
  return `${half(0)}/${half(bytes.length / 2).prefixLengthFromSubnetMask()}`;
}
