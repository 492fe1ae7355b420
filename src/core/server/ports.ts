import { errorText } from "../errors.ts";
import type { Listener } from "../platform/sockets.ts";
import { Acceptor } from "./acceptor.ts";
import { type ListenAddress, listen, listenAddressesOf } from "./listen.ts";
import type { PortRole } from "./port-role.ts";
import type { Services } from "./services.ts";
import type { Site } from "./site.ts";

interface Port {
  readonly place: ListenAddress;
  readonly acceptor: Acceptor;
  /** Undefined for one that no longer listens, and is kept for its open connections. */
  listener: Listener | undefined;
}

/** A change that has been made ready. Exactly one of the two must follow. */
export interface Change {
  commit(): void;
  abort(): Promise<void>;
}

function keyOf({ address, port, transport }: ListenAddress): string {
  return `${address} ${port} ${transport}`;
}

/** The listening sockets of one process, which outlast the configurations that use them. */
export class Ports {
  private readonly services: Services;
  private readonly shared: boolean;
  private readonly ports = new Map<string, Port>();
  private vacated: Port[] = [];

  constructor(services: Services, shared: boolean) {
    this.services = services;
    this.shared = shared;
  }

  get acceptors(): Acceptor[] {
    return [...this.ports.values()].map(({ acceptor }) => acceptor);
  }

  /** A port that moves to another address may collide with itself, so the old socket has to go first. */
  vacate(wanted: readonly ListenAddress[]): void {
    const keys = new Set(wanted.map(keyOf));
    const numbers = new Set(wanted.map(({ port }) => port));
    for (const [key, port] of this.ports) {
      if (port.listener === undefined || keys.has(key) || !numbers.has(port.place.port)) continue;
      close(port);
      this.vacated.push(port);
    }
  }

  /** Undoes `vacate`. With shared ports, that has to wait until every process has closed its new sockets. */
  async restore(): Promise<void> {
    for (const port of this.vacated.splice(0))
      await this.open(port).catch((error: unknown) => this.services.log.message("error", errorText(error)));
  }

  /** Opens the ports that these sites need and we lack. If one fails, all is as it was, after `restore` if shared. */
  async prepare(sites: readonly Site[]): Promise<Change> {
    const wanted = new Map(
      sites.flatMap((site) =>
        listenAddressesOf(site.settings).map((place) => [keyOf(place), { place, role: { ...place, site } }] as const),
      ),
    );
    const opened: Port[] = [];
    const added: string[] = [];
    const abort = async (): Promise<void> => {
      for (const port of opened) close(port);
      // A port that was given up earlier still has the connections of the configuration that stays.
      for (const key of added) {
        this.ports.get(key)?.acceptor.disconnectAll();
        this.ports.delete(key);
      }
      if (!this.shared) await this.restore();
    };
    try {
      this.vacate([...wanted.values()].map(({ place }) => place));
      // Forwarded ports first: a datagram that comes too early is lost, and scripts wait only for the HTTP ports.
      const inOrder = [...wanted].sort(([, a], [, b]) => (b.place.forwarded ?? 0) - (a.place.forwarded ?? 0));
      for (const [key, { place, role }] of inOrder) {
        const known = this.ports.get(key);
        if (known?.listener !== undefined) continue;
        const port = known ?? { place, acceptor: new Acceptor(this.services, role), listener: undefined };
        await this.open(port, role.site);
        this.ports.set(key, port);
        opened.push(port);
        if (known === undefined) added.push(key);
      }
    } catch (error) {
      await abort();
      throw error;
    }
    return { abort, commit: () => this.commit(sites, wanted) };
  }

  /** Stops accepting, and gives requests `seconds` to finish. */
  async close(seconds: number): Promise<void> {
    const ports = [...this.ports.values()];
    this.ports.clear();
    this.vacated = [];
    for (const port of ports) close(port);
    await Promise.all(ports.map(({ acceptor }) => acceptor.retire(seconds)));
  }

  private commit(sites: readonly Site[], wanted: ReadonlyMap<string, { role: PortRole }>): void {
    this.vacated = [];
    for (const [key, port] of this.ports) {
      const { acceptor } = port;
      const role = wanted.get(key)?.role;
      // Connections on a port that is no longer configured stay open, under their server's new rules.
      const site = role?.site ?? sites.find(({ settings }) => settings.name === acceptor.site.settings.name);
      if (role === undefined) close(port);
      if (site === undefined) acceptor.disconnectAll();
      else acceptor.reassign(role ?? { ...acceptor.role, site });
      if (role === undefined && (site === undefined || acceptor.connections.size === 0)) this.ports.delete(key);
    }
  }

  private async open(port: Port, site = port.acceptor.site): Promise<void> {
    const options = { ...port.place, shared: this.shared };
    if (options.transport === "udp")
      port.listener = await (await import("./udp-forward.ts")).UdpForward.open(this.services, port.acceptor, options);
    else if (options.transport === "quic")
      port.listener = await (await import("./http3-port.ts")).Http3Port.open(this.services, port.acceptor, options);
    else
      port.listener = await listen(this.services.platform.network, options, site.settings.name, (socket) =>
        port.acceptor.accept(socket),
      );
  }
}

function close(port: Port): void {
  port.listener?.close();
  port.listener = undefined;
}
