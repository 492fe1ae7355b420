import { normalAddress } from "./addresses.ts";

// A host's normal form: lower case, no port, no final dot, IPv6 as in `normalAddress`.

// RFC 3986 section 3.2.2.
const AUTHORITY = /^(?:([\w.~!$&'()*+,;=%-]*)|\[([\da-fA-F:.]+)(?:%25[\w.~-]+)?\])(?::\d{0,5})?$/;

/** The host of a `Host` header or URL authority; undefined if it is malformed. */
export function hostOfAuthority(authority: string): string | undefined {
  const match = AUTHORITY.exec(authority);
  if (match === null) return undefined;
  const [, name, literal = ""] = match;
  if (name === undefined) return literal.includes(":") ? normalAddress(literal) : undefined;
  return (name.endsWith(".") ? name.slice(0, -1) : name).toLowerCase();
}

/** A host as it is written in a URL. */
export function urlHost(host: string): string {
  return host.includes(":") ? `[${host}]` : host;
}

/** Values by host. `*.example.test` covers names at any depth below it; the closest entry wins. */
export class HostMap<Value> {
  private readonly exact = new Map<string, Value>();
  private readonly bySuffix = new Map<string, Value>();

  constructor(entries: Iterable<readonly [string, Value]>) {
    for (const [name, value] of entries) this.set(name, value);
  }

  set(name: string, value: Value): this {
    if (name.startsWith("*.")) this.bySuffix.set(name.slice(1), value);
    else this.exact.set(name, value);
    return this;
  }

  get empty(): boolean {
    return this.exact.size === 0 && this.bySuffix.size === 0;
  }

  get(host: string): Value | undefined {
    return this.exact.get(host) ?? this.getByWildcard(host);
  }

  hasExactly(host: string): boolean {
    return this.exact.has(host);
  }

  private getByWildcard(host: string): Value | undefined {
    if (this.bySuffix.size === 0) return undefined;
    for (let dot = host.indexOf(".", 1); dot !== -1; dot = host.indexOf(".", dot + 1)) {
      const value = this.bySuffix.get(host.slice(dot));
      if (value !== undefined) return value;
    }
    return undefined;
  }
}

const NAME = /^[\w-]{1,63}(?:\.[\w-]{1,63})*$/;

/** The normal form of a name or address; undefined if it is neither. */
export function normalHost(text: string): string | undefined {
  const address = normalAddress(text);
  if (address !== undefined || text.length > 1000) return address;
  const name = (/^[ -~]*$/.test(text) ? text.toLowerCase() : toPunycode(text)).replace(/\.$/, "");
  // A name that ends in a number is a mistyped address.
  return name.length <= 253 && NAME.test(name) && !/(?:^|\.)\d+$/.test(name) ? name : undefined;
}

function toPunycode(name: string): string {
  if (/[\s/\\:@?#%]/.test(name)) return "";
  return URL.canParse(`http://${name}`) ? new URL(`http://${name}`).hostname : "";
}
