import { Certificates } from "../certificates/certificates.ts";
import { SiteCertificates } from "../certificates/site-certificates.ts";
import type { Settings } from "../config/settings.ts";
import type { Listener } from "../platform/sockets.ts";
import { Site } from "../routing/site.ts";
import { Entrance } from "./entrance.ts";
import { bindAddresses, hasOnePort, listen } from "./listen.ts";
import { type ServerOptions, Services } from "./services.ts";

/** How long requests get to finish at a stop. */
export const STOP_SECONDS = 10;

export interface Ports {
  readonly open: number;
  readonly secure: number;
}

/** All the servers of one configuration, running. */
export class Server {
  /** The ports in use, by server name. */
  readonly ports = new Map<string, Ports>();
  readonly services: Services;
  private readonly shared: boolean;
  private readonly sites: Site[] = [];
  private readonly entrances: Entrance[] = [];
  private readonly listeners: Listener[] = [];

  private constructor(services: Services, shared: boolean) {
    this.services = services;
    this.shared = shared;
  }

  static async start(settings: Settings, options: ServerOptions): Promise<Server> {
    const { platform, log, dataFolder } = options;
    const certificates = await Certificates.open({ ...platform, log, folder: dataFolder });
    const server = new Server(new Services(options, certificates), options.shared ?? false);
    try {
      for (const each of settings.servers) {
        const certificates = await SiteCertificates.prepare(server.services, each);
        await server.open(new Site(server.services, each, settings.file, certificates));
      }
      for (const site of server.sites) site.certificates.start();
    } catch (error) {
      await server.close(0);
      throw error;
    }
    return server;
  }

  /** Stops accepting, gives requests `seconds` to finish, and releases everything. */
  async close(seconds = STOP_SECONDS): Promise<void> {
    for (const listener of this.listeners.splice(0)) listener.close();
    for (const site of this.sites) site.retire();
    await Promise.all(this.entrances.splice(0).map((entrance) => entrance.retire(seconds)));
    for (const site of this.sites.splice(0)) site.close();
    await this.services.close();
  }

  private async open(site: Site): Promise<void> {
    this.sites.push(site);
    const { name, ports } = site.settings;
    const single = hasOnePort(site.settings);
    const open = await this.openPort(site, ports.open, { plain: true, secure: single });
    const secure = single ? open : await this.openPort(site, ports.secure, { plain: false, secure: true });
    this.ports.set(name, { open, secure });
  }

  private async openPort(site: Site, wanted: number, speaks: { plain: boolean; secure: boolean }): Promise<number> {
    const entrance = new Entrance(this.services, site, speaks);
    this.entrances.push(entrance);
    let port = wanted;
    for (const address of bindAddresses(site.settings)) {
      const options = { address, port, shared: this.shared };
      const listener = await listen(this.services.platform.network, options, site.settings.name, (socket) =>
        entrance.accept(socket),
      );
      this.listeners.push(listener);
      port = listener.port;
    }
    return port;
  }
}
