import type { AppSettings, Limits } from "../config/settings.ts";
import type { Services } from "../server/services.ts";
import type { Ticker } from "../server/ticker.ts";
import type { Dial, DialEvents } from "./dial.ts";
import { Upstream } from "./upstream.ts";

/** One `redirect_domain` entry. */
export class App {
  readonly limits: Limits;
  readonly ticker: Ticker;
  readonly services: Services;
  readonly upstreams: readonly Upstream[];
  /** The app takes TLS connections unopened. */
  readonly passesTls: boolean;

  constructor(services: Services, limits: Limits, settings: AppSettings, entry: "open" | "secure") {
    this.services = services;
    this.limits = limits;
    this.ticker = services.ticker;
    this.upstreams = settings.to.map((target) => new Upstream(this, target, settings, entry));
    this.passesTls = settings.to[0]?.kind === "tls";
  }

  choose(): Upstream {
    return this.upstreams[0] as Upstream;
  }

  dialRaw(events: DialEvents): Dial {
    return this.choose().dial(undefined, events);
  }

  close(): void {
    for (const upstream of this.upstreams) upstream.close();
  }
}
