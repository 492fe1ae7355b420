import type { Fields } from "../http/fields.ts";
import { AddressSet } from "../net/addresses.ts";
import { HostMap, hostOfAuthority } from "../net/hosts.ts";
import type { BlockSettings } from "../settings/settings.ts";

const REFERRER = /^(?:[a-z][\w+.-]*:\/\/)?(?:[^/?#]*@)?([^/?#]*)(.*)$/is;

export class BlockList {
  private readonly hosts: HostMap<true>;
  private readonly addresses: AddressSet;
  private readonly referrers: HostMap<string[]>;

  constructor({ hosts, addresses, referrers }: BlockSettings) {
    this.hosts = new HostMap(hosts.map((host) => [host, true]));
    this.addresses = new AddressSet(addresses);
    const paths = new Map<string, string[]>();
    for (const { host, path } of referrers) paths.set(host, [...(paths.get(host) ?? []), path]);
    this.referrers = new HostMap(paths);
  }

  blocksHost(host: string): boolean {
    return !this.hosts.empty && this.hosts.get(host) === true;
  }

  blocksAddress(address: string): boolean {
    return this.addresses.has(address);
  }

  blocksReferrer(fields: Fields): boolean {
    const header = this.referrers.empty ? undefined : fields.get("referer");
    if (header === undefined) return false;
    // The header may have been repeated.
    return header.split(", ").some((referrer) => {
      const [, authority = "", path] = REFERRER.exec(referrer) ?? [];
      const prefixes = this.referrers.get(hostOfAuthority(authority) ?? "");
      return prefixes?.some((prefix) => (path || "/").startsWith(prefix)) === true;
    });
  }
}
