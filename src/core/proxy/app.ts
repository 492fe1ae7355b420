import type { Client } from "../http/exchange.ts";
import type { Ticker } from "../net/ticker.ts";
import type { Socket } from "../platform/sockets.ts";
import type { AppSettings } from "../settings/handlers.ts";
import type { Limits } from "../settings/limits.ts";
import type { RouteRule } from "../settings/routes.ts";
import { appOf } from "../settings/routes.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { AgentUpstream } from "./agent-upstream.ts";
import type { AppContext, AppPlace, ProxyContext } from "./context.ts";
import type { Failure, Visitor } from "./dial.ts";
import { Upstream } from "./upstream.ts";

/** With another address to turn to, a silent one is not worth a long wait. */
const POOL_CONNECT_SECONDS = 2;

/** One route's app: one address, or a pool of them. */
export class App implements AppContext {
  readonly limits: Limits;
  readonly ticker: Ticker;
  readonly context: ProxyContext;
  readonly settings: AppSettings;
  readonly place: AppPlace;
  readonly upstreams: readonly Upstream[];
  private turn = 0;

  constructor(context: ProxyContext, limits: Limits, settings: AppSettings, place: AppPlace) {
    const isPool = settings.to.length > 1;
    this.context = context;
    this.limits = isPool
      ? { ...limits, connectSeconds: Math.min(limits.connectSeconds, POOL_CONNECT_SECONDS) }
      : limits;
    this.ticker = context.ticker;
    this.settings = settings;
    this.place = place;
    this.upstreams = settings.to.map((target) =>
      target.kind === "agent" ? new AgentUpstream(this, target) : new Upstream(this, target),
    );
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

  /** The address that holds a signed-in connection for this client, if one does. */
  reservedFor(client: Client): Upstream | undefined {
    for (const upstream of this.upstreams) if (upstream.reserved?.find(client) !== undefined) return upstream;
    return undefined;
  }

  /** For bytes that are passed on unread. `onConnect` must call `release` when it is done with the socket. */
  dialRaw(
    visitor: Visitor,
    onConnect: (socket: Socket, release: () => void, label: string) => void,
    onFailure: (failure: Failure) => void,
    tried?: Upstream[],
  ): void {
    const upstream = this.choose(tried) as Upstream;
    const release = (): void => void upstream.load.active--;
    upstream.load.active++;
    upstream.dial(undefined, {
      visitor,
      onConnect: (socket) => onConnect(socket, release, upstream.label),
      onFailure: (failure) => {
        const failed = [...(tried ?? []), upstream];
        release();
        upstream.health.report(failure.note);
        if (failed.length < this.upstreams.length) this.dialRaw(visitor, onConnect, onFailure, failed);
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
  private readonly context: ProxyContext;
  private readonly server: ServerSettings;
  private apps = new Map<AppSettings, App>();

  constructor(context: ProxyContext, server: ServerSettings) {
    this.context = context;
    this.server = server;
    this.use(server.rules);
  }

  /** An app that these rules still have keeps its connections. Those that they lack are closed. */
  use(rules: readonly RouteRule[]): void {
    const { context, server, apps: earlier } = this;
    this.apps = new Map();
    for (const rule of rules) {
      for (const [entry, handler] of [
        ["open", rule.handler],
        ["secure", rule.secureHandler],
      ] as const) {
        const settings = appOf(handler);
        const place = { domain: rule.host, path: rule.path, entry, server };
        if (settings === undefined || this.apps.has(settings)) continue;
        this.apps.set(settings, earlier.get(settings) ?? new App(context, server.limits, settings, place));
      }
    }
    for (const { name, protocol, app } of server.forwards) {
      const place = { domain: name, entry: "open", server, isForwarded: true } as const;
      if (protocol === "tcp") this.apps.set(app, earlier.get(app) ?? new App(context, server.limits, app, place));
    }
    for (const [settings, app] of earlier) if (!this.apps.has(settings)) app.close();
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
