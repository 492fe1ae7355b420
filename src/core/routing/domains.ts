import type { ServerSettings } from "../config/settings.ts";
import { App } from "../proxy/app.ts";
import type { Services } from "../server/services.ts";
import { isAddress, isLoopback, normalAddress } from "./addresses.ts";
import { HostMap } from "./hosts.ts";

/** Interfaces come and go, so an unknown address has us look again, at most this often. */
const ADDRESS_REFRESH_MS = 2000;

/** Where one domain's plain and TLS requests go. */
export interface Domain {
  readonly open: App | "local" | undefined;
  readonly secure: App | "local";
}

const LOCAL: Domain = { open: "local", secure: "local" };

/** `domain_local` and `redirect_domain` as one table. */
export class Domains {
  readonly apps: App[] = [];
  private readonly services: Services;
  private readonly table: HostMap<Domain>;
  private readonly ownIsLocal: boolean;
  private readonly firstAddress: string | undefined;
  private own = new Set<string>();
  private ownReadAt = Number.NEGATIVE_INFINITY;

  constructor(services: Services, settings: ServerSettings) {
    this.services = services;
    this.ownIsLocal = settings.localDomains === undefined;
    const entries = new Map((settings.localDomains ?? ["localhost"]).map((name) => [name, LOCAL]));
    for (const [name, proxy] of settings.proxies) {
      const open = proxy.open && new App(services, settings.limits, proxy.open, "open");
      const secure = proxy.secure && new App(services, settings.limits, proxy.secure, "secure");
      this.apps.push(...[open, secure].filter((app) => app !== undefined));
      entries.set(name, { open: open ?? entries.get(name)?.open, secure: secure ?? open ?? "local" });
    }
    this.table = new HostMap(entries);
    this.firstAddress = [...entries.keys()].find(isAddress);
  }

  get(host: string): Domain | undefined {
    return this.table.get(host) ?? (this.ownIsLocal && this.isOwn(host) ? LOCAL : undefined);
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
    const { ticker, platform } = this.services;
    if (!isAddress(host) || ticker.now - this.ownReadAt < ADDRESS_REFRESH_MS) return false;
    this.ownReadAt = ticker.now;
    this.own = new Set(platform.network.ownAddresses().map((address) => normalAddress(address) ?? address));
    return this.own.has(host);
  }
}
