import type { AppSettings, Limits, ServerSettings } from "../config/settings.ts";
import type { Socket } from "../platform/sockets.ts";
import type { Services } from "../server/services.ts";
import type { Ticker } from "../server/ticker.ts";
import type { Failure } from "./dial.ts";
import type { ReservedConnections } from "./reserved-connections.ts";
import { Upstream } from "./upstream.ts";

/** With another address to turn to, a silent one is not worth a long wait. */
const POOL_CONNECT_SECONDS = 2;

export type AppServices = Pick<Services, "platform" | "log" | "ticker" | "loadOf">;

export interface AppPlace {
  /** The name that health checks ask for. */
  readonly domain: string;
  readonly entry: "open" | "secure";
  /** The server that proxies to it, to which it must not lead back. */
  readonly server?: Pick<ServerSettings, "ports" | "bind">;
}

/** One `redirect_domain` entry: one address, or a pool of them. */
export class App {
  readonly limits: Limits;
  readonly ticker: Ticker;
  readonly services: AppServices;
  readonly settings: AppSettings;
  readonly place: AppPlace;
  readonly upstreams: readonly Upstream[];
  /** Undefined until a connection needs it. */
  reserved: ReservedConnections | undefined = undefined;
  private turn = 0;

  constructor(services: AppServices, limits: Limits, settings: AppSettings, place: AppPlace) {
    const isPool = settings.to.length > 1;
    this.services = services;
    this.limits = isPool
      ? { ...limits, connectSeconds: Math.min(limits.connectSeconds, POOL_CONNECT_SECONDS) }
      : limits;
    this.ticker = services.ticker;
    this.settings = settings;
    this.place = place;
    this.upstreams = settings.to.map((target) => new Upstream(this, target));
  }

  /** The least busy address that is not among those `tried`, taking equals in turn. One that is down is the last resort. */
  choose(tried?: readonly Upstream[]): Upstream | undefined {
    const { upstreams } = this;
    if (upstreams.length === 1) return tried === undefined ? upstreams[0] : undefined;
    let best: Upstream | undefined;
    for (let step = 1; step <= upstreams.length; step++) {
      const each = upstreams[(this.turn + step) % upstreams.length] as Upstream;
      if (tried?.includes(each)) continue;
      if (
        best === undefined ||
        (best.health.down === each.health.down ? each.load.active < best.load.active : best.health.down)
      )
        best = each;
    }
    if (best !== undefined) this.turn = upstreams.indexOf(best);
    return best;
  }

  /** For TLS that is passed through. `onConnect` must call `release` when it is done with the socket. */
  dialRaw(
    onConnect: (socket: Socket, release: () => void) => void,
    onFailure: (failure: Failure) => void,
    tried?: Upstream[],
  ): void {
    const upstream = this.choose(tried) as Upstream;
    const release = (): void => void upstream.load.active--;
    upstream.load.active++;
    upstream.dial(undefined, {
      onConnect: (socket) => onConnect(socket, release),
      onFailure: (failure) => {
        const failed = [...(tried ?? []), upstream];
        release();
        upstream.health.report(failure.note);
        if (failed.length < this.upstreams.length) this.dialRaw(onConnect, onFailure, failed);
        else onFailure(failure);
      },
    });
  }

  close(): void {
    for (const upstream of this.upstreams) upstream.close();
  }
}

/** The apps of one server. */
export class Apps {
  private readonly apps = new Map<AppSettings, App>();

  constructor(services: AppServices, server: ServerSettings) {
    const { proxies, limits } = server;
    for (const [domain, proxy] of proxies) {
      for (const entry of ["open", "secure"] as const) {
        const settings = proxy[entry];
        if (settings !== undefined)
          this.apps.set(settings, new App(services, limits, settings, { domain, entry, server }));
      }
    }
  }

  get(settings: AppSettings): App {
    return this.apps.get(settings) as App;
  }

  get upstreams(): Upstream[] {
    return [...this.apps.values()].flatMap(({ upstreams }) => upstreams);
  }

  start(): void {
    for (const { health } of this.upstreams) health.start();
  }

  close(): void {
    for (const app of this.apps.values()) app.close();
  }
}
