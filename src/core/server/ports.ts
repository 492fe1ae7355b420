import { errorText } from "../errors.ts";
import type { Listener } from "../platform/sockets.ts";
import type { Site } from "../routing/site.ts";
import { Entrance, type Role } from "./entrance.ts";
import { listen, type Place, placesOf } from "./listen.ts";
import type { Services } from "./services.ts";

interface Port {
  readonly place: Place;
  readonly entrance: Entrance;
  /** Undefined for one that no longer listens, and is kept for its open connections. */
  listener: Listener | undefined;
}

/** A change that has been made ready. Exactly one of the two must follow. */
export interface Change {
  commit(): void;
  abort(): Promise<void>;
}

function keyOf({ address, port }: Place): string {
  return `${address} ${port}`;
}

/** The listening sockets of one process, which outlast the configurations that use them. */
export class Ports {
  private readonly services: Services;
  private readonly shared: boolean;
  private readonly ports = new Map<string, Port>();

  constructor(services: Services, shared: boolean) {
    this.services = services;
    this.shared = shared;
  }

  /** Opens the ports that these sites need and we lack. If one fails, all is as it was. */
  async prepare(sites: readonly Site[]): Promise<Change> {
    const wanted = new Map(
      sites.flatMap((site) =>
        placesOf(site.settings).map((place) => [keyOf(place), { place, role: { ...place, site } }] as const),
      ),
    );
    const numbers = new Set([...wanted.values()].map(({ place }) => place.port));
    // A port that moves to another address may collide with itself, so the old socket has to go first.
    const displaced = [...this.ports]
      .filter(([key, { place, listener }]) => listener && !wanted.has(key) && numbers.has(place.port))
      .map(([, port]) => port);
    const opened: Port[] = [];
    const abort = async (): Promise<void> => {
      for (const port of opened) {
        close(port);
        port.entrance.expelAll();
      }
      for (const port of displaced)
        await this.open(port).catch((error: unknown) => this.services.log.message("error", errorText(error)));
    };
    try {
      for (const port of displaced) close(port);
      for (const [key, { place, role }] of wanted) {
        const port = this.ports.get(key) ?? { place, entrance: new Entrance(this.services, role), listener: undefined };
        if (port.listener !== undefined) continue;
        await this.open(port, role.site);
        this.ports.set(key, port);
        opened.push(port);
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
    for (const port of ports) close(port);
    await Promise.all(ports.map(({ entrance }) => entrance.retire(seconds)));
  }

  private commit(sites: readonly Site[], wanted: ReadonlyMap<string, { role: Role }>): void {
    for (const [key, port] of this.ports) {
      const { entrance } = port;
      const role = wanted.get(key)?.role;
      // What came in by a port that has been given up goes on, under its server's new rules.
      const site = role?.site ?? sites.find(({ settings }) => settings.name === entrance.site.settings.name);
      if (role === undefined) close(port);
      if (site === undefined) entrance.expelAll();
      else entrance.assume(role ?? { ...entrance.role, site });
      if (role === undefined && (site === undefined || entrance.connections.size === 0)) this.ports.delete(key);
    }
  }

  private async open(port: Port, site = port.entrance.site): Promise<void> {
    const options = { ...port.place, shared: this.shared };
    port.listener = await listen(this.services.platform.network, options, site.settings.name, (socket) =>
      port.entrance.accept(socket),
    );
  }
}

function close(port: Port): void {
  port.listener?.close();
  port.listener = undefined;
}
