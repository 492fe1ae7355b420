import ipaddr from "ipaddr.js";

const OCTET = "(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
const IPV4 = new RegExp(`^${OCTET}(?:\\.${OCTET}){3}$`);
const MAPPED_PREFIX = 0xffffn << 32n;

/**
 * Dotted decimal, or RFC 5952 text without brackets or zone. An IPv4-mapped
 * address becomes IPv4. Undefined for anything that is not an address.
 */
export function normalAddress(text: string): string | undefined {
  if (IPV4.test(text)) return text;
  if (text.startsWith("::ffff:") && IPV4.test(text.slice(7))) return text.slice(7);
  const address = parseIPv6(text);
  return address?.isIPv4MappedAddress() ? address.toIPv4Address().toString() : address?.toRFC5952String();
}

function parseIPv6(text: string): ipaddr.IPv6 | undefined {
  if (!text.includes(":")) return undefined;
  try {
    return ipaddr.IPv6.parse(text.replace(/^\[(.*)\]$/, "$1").replace(/%.+$/, ""));
  } catch {
    return undefined;
  }
}

/** Takes a host in normal form. */
export function isAddress(host: string): boolean {
  return host.includes(":") || IPV4.test(host);
}

/** Takes an address in normal form. */
export function isLoopback(address: string): boolean {
  return address === "::1" || (address.startsWith("127.") && IPV4.test(address));
}

/** A range in IPv6 space, where IPv4 lives under ::ffff:0:0/96. */
export interface AddressRange {
  readonly bits: bigint;
  readonly prefix: number;
}

function toBits(address: string): bigint {
  if (address.includes(":")) return ipv6Bits(ipaddr.IPv6.parse(address));
  return MAPPED_PREFIX | BigInt(address.split(".").reduce((bits, octet) => bits * 256 + Number(octet), 0));
}

function ipv6Bits({ parts }: ipaddr.IPv6): bigint {
  return BigInt(`0x${parts.map((part) => part.toString(16).padStart(4, "0")).join("")}`);
}

/** Reads an address or a CIDR range. */
export function parseRange(text: string): AddressRange | undefined {
  const [base = "", length, ...rest] = text.split("/");
  if (rest.length > 0 || (length !== undefined && !/^\d{1,3}$/.test(length))) return undefined;
  const ipv6 = parseIPv6(base);
  if (ipv6 === undefined && !IPV4.test(base)) return undefined;
  const prefix = length === undefined ? 128 : Number(length) + (ipv6 === undefined ? 96 : 0);
  return prefix > 128 ? undefined : { bits: ipv6 === undefined ? toBits(base) : ipv6Bits(ipv6), prefix };
}

/** A look-up costs one probe for each distinct prefix length, however many ranges there are. */
export class AddressSet {
  // Keys are text because engines hash a bigint by few of its bits.
  private readonly byShift = new Map<bigint, Set<string>>();

  constructor(ranges: Iterable<AddressRange>) {
    for (const { bits, prefix } of ranges) {
      const shift = BigInt(128 - prefix);
      const networks = this.byShift.get(shift) ?? new Set();
      this.byShift.set(shift, networks.add((bits >> shift).toString(16)));
    }
  }

  get empty(): boolean {
    return this.byShift.size === 0;
  }

  /** Takes an address in normal form. */
  has(address: string): boolean {
    if (this.empty || !isAddress(address)) return false;
    const bits = toBits(address);
    const isIPv4 = !address.includes(":");
    for (const [shift, networks] of this.byShift) {
      // A wide IPv6 range such as ::/0 says nothing about IPv4 clients.
      if (isIPv4 && shift > 32n) continue;
      if (networks.has((bits >> shift).toString(16))) return true;
    }
    return false;
  }
}

/** Whether a socket bound to `bound` also takes what arrives for `address`. */
export function covers(bound: string, address: string): boolean {
  return bound === address || bound === "::" || (bound === "0.0.0.0" && !address.includes(":"));
}

/** Takes an address in normal form. Loopback, link-local and the private ranges are not on the internet. */
export function isPrivate(address: string): boolean {
  return /^(?:(?:127|10|192\.168|169\.254|172\.(?:1[6-9]|2\d|3[01]))\.|::1$|f[cd][\da-f]{2}:|fe[89ab][\da-f]:)/.test(
    address,
  );
}

/** As `isPrivate`, with the range that carriers and Tailscale use (RFC 6598). The same address exists in many networks. */
export function isLocalNetwork(address: string): boolean {
  return isPrivate(address) || /^100\.(?:6[4-9]|[7-9]\d|1[01]\d|12[0-7])\./.test(address);
}

/** What counts as one client: an IPv4 address, or an IPv6 /64, as one subscriber has all of that to choose from. */
export function subscriberOf(address: string): string {
  // Behind NAT64, each of these stands for an IPv4 address (RFC 6052).
  if (!address.includes(":") || address.startsWith("64:ff9b::")) return address;
  return `${new ipaddr.IPv6([...ipaddr.IPv6.parse(address).parts.slice(0, 4), 0, 0, 0, 0]).toRFC5952String()}/64`;
}
