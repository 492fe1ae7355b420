import { isAddress, isLoopback, normalAddress } from "../net/addresses.ts";
import { HostMap } from "../net/hosts.ts";
import type { Platform } from "../platform/platform.ts";
import type { AppSettings, ServerSettings } from "../settings/settings.ts";

/** Interfaces come and go, so an unknown address has us look again, at most this often. */
const ADDRESS_REFRESH_MS = 2000;

export type Destination = AppSettings | "local";

/** Where one domain's plain and TLS requests go. */
export interface Domain {
  /** As configured, so there are only so many. */
  readonly name: string;
  readonly open: Destination | undefined;
  readonly secure: Destination;
}

function local(name: string): Domain {
  return { name, open: "local", secure: "local" };
}

export function passesTls(destination: Destination): destination is AppSettings {
  return destination !== "local" && destination.to[0]?.kind === "tls";
}

/** `domain_local` and `redirect_domain` as one table. */
export class Domains {
  readonly all: readonly Domain[];
  private readonly platform: Platform;
  private readonly table: HostMap<Domain>;
  /** Set when the machine's own addresses are local. */
  private readonly machine: Domain | undefined;
  private readonly firstAddress: string | undefined;
  private own = new Set<string>();
  private ownReadAt = Number.NEGATIVE_INFINITY;

  constructor(platform: Platform, settings: ServerSettings) {
    const entries = new Map((settings.localDomains ?? ["localhost"]).map((name) => [name, local(name)]));
    this.platform = platform;
    this.machine = settings.localDomains === undefined ? entries.get("localhost") : undefined;
    for (const [name, { open, secure }] of settings.proxies) {
      entries.set(name, { name, open: open ?? entries.get(name)?.open, secure: secure ?? open ?? "local" });
    }
    this.all = [...entries.values()];
    this.table = new HostMap(entries);
    this.firstAddress = [...entries.keys()].find(isAddress);
  }

  get(host: string): Domain | undefined {
    return this.table.get(host) ?? (this.machine !== undefined && this.isOwn(host) ? this.machine : undefined);
  }

  /** False for a name that only a wildcard covers, of which there is no end. */
  names(host: string): boolean {
    return this.table.hasExactly(host) || host === "127.0.0.1" || host === "::1" || this.own.has(host);
  }

  /** The host meant by a client that names none: the address it reached, or behind NAT a listed one. */
  addressFor(reached: string): string {
    return this.get(reached) === undefined ? (this.firstAddress ?? reached) : reached;
  }

  private isOwn(host: string): boolean {
    if (isLoopback(host) || this.own.has(host)) return true;
    const { clock, network } = this.platform;
    if (!isAddress(host) || clock.elapsed() - this.ownReadAt < ADDRESS_REFRESH_MS) return false;
    this.ownReadAt = clock.elapsed();
    this.own = new Set(network.ownAddresses().map((address) => normalAddress(address) ?? address));
    return this.own.has(host);
  }
}
