import type { ServerSettings } from "../config/settings.ts";
import { normalAddress } from "../routing/addresses.ts";
import { HostMap } from "../routing/hosts.ts";

const DNS_NAME = /^[a-z0-9_-]+(?:\.[a-z0-9_-]+)*$/;
const MAX_DNS_NAME = 253;
const LINK_LOCAL = /^fe[89ab].:/;

/** True for one concrete host in normal form; never for a wildcard. */
export function isCertifiable(name: string): boolean {
  return name.includes(":") ? normalAddress(name) === name : name.length <= MAX_DNS_NAME && DNS_NAME.test(name);
}

/** The names whose certificates are worth issuing before a client asks. */
export function certificateNames(server: ServerSettings, ownAddresses: string[]): string[] {
  // Browsers can't open a link-local address, and a container host has dozens.
  const addresses = ownAddresses.flatMap((text) => normalAddress(text) ?? []).filter((own) => !LINK_LOCAL.test(own));
  const local = server.localDomains ?? ["localhost", ...addresses];
  const blocked = new HostMap(server.block.hosts.map((host) => [host, true] as const));
  const passesThrough = (name: string): boolean => {
    const proxy = server.proxies.get(name);
    return (proxy?.secure ?? proxy?.open)?.to[0]?.kind === "tls";
  };
  const names = new Set([...local, ...server.proxies.keys()]);
  return [...names].filter((name) => isCertifiable(name) && !blocked.get(name) && !passesThrough(name));
}
