import { errorText } from "../errors.ts";
import { Fields } from "../http/fields.ts";
import type { RequestHead } from "../http/request.ts";
import { urlHost } from "../net/hosts.ts";
import type { Cancel } from "../platform/clock.ts";
import { ask, ownRequest, type Peer } from "./ask.ts";
import type { OpenEvents } from "./channel.ts";
import type { AppContext, UpstreamLoad } from "./context.ts";

const PROBE_EVERY_MS = 2000;
export const PROBE_SECONDS = 5;

/** One address of an app, as a health check sees it. */
export interface Probed {
  readonly app: AppContext;
  readonly label: string;
  readonly load: UpstreamLoad;
  readonly knownProblem: string | null | undefined;
  tlsName(clientIsSecure: boolean, host: string): string | undefined;
  usesHttp2(request: Pick<RequestHead, "fields">, isUpgrade: boolean): boolean;
  open(tlsName: string | undefined, events: OpenEvents): Cancel;
  openHttp2(tlsName: string | undefined, events: OpenEvents): Cancel;
}

/** The authority and the connector for a request of our own to this address. */
export function approach(upstream: Probed): { readonly authority: string; readonly peer: Peer } {
  const { place } = upstream.app;
  const host = place.domain.startsWith("*") ? "localhost" : place.domain;
  const tlsName = upstream.tlsName(place.entry === "secure", host);
  const usesHttp2 = upstream.usesHttp2({ fields: new Fields() }, false);
  const open = (events: OpenEvents): Cancel =>
    usesHttp2 ? upstream.openHttp2(tlsName, events) : upstream.open(tlsName, events);
  return { authority: urlHost(host), peer: { label: upstream.label, open } };
}

/** Asks once whether an address answers: by its `health` path, or else by connecting. Gives what is wrong, if anything. */
export async function probe(upstream: Probed): Promise<string | undefined> {
  if (upstream.knownProblem !== undefined) return upstream.knownProblem ?? undefined;
  const { settings } = upstream.app;
  const { authority, peer } = approach(upstream);
  const request = settings.health === undefined ? undefined : ownRequest(authority, settings.health, {});
  try {
    const bounds = { seconds: PROBE_SECONDS, maxBodyBytes: 0 };
    const { status = 0 } = (await ask(upstream.app.ticker.clock, peer, request, bounds)) ?? {};
    return status < 400 ? undefined : `${upstream.label}: ${settings.health} answered ${status}`;
  } catch (error) {
    return errorText(error);
  }
}

/** Whether one address answers. It is probed while it has a `health` path, or is down in a pool. */
export class Health {
  /** What was last seen to be wrong. */
  problem: string | undefined;
  private readonly upstream: Probed;
  private readonly key: string;
  private checkedAt = Number.NEGATIVE_INFINITY;
  private checking: Promise<void> | undefined;
  private stopTimer: Cancel | undefined;
  private closed = false;

  constructor(upstream: Probed) {
    const { place, settings } = upstream.app;
    this.upstream = upstream;
    this.key = `${place.domain} ${place.entry} ${settings.health}`;
    this.problem = upstream.load.problems.get(this.key);
  }

  get down(): boolean {
    return this.problem !== undefined;
  }

  get known(): boolean {
    return this.checkedAt !== Number.NEGATIVE_INFINITY;
  }

  start(): void {
    if (this.upstream.app.settings.health !== undefined || this.down) void this.check(0);
  }

  /** Probes, unless the last result is younger than `maxAgeMs`. */
  async check(maxAgeMs: number): Promise<void> {
    if (this.closed || this.upstream.app.ticker.now - this.checkedAt < maxAgeMs) return;
    this.checking ??= probe(this.upstream).then((problem) => {
      this.checking = undefined;
      this.report(problem);
    });
    await this.checking;
  }

  report(problem: string | undefined): void {
    const { context, settings, ticker, place } = this.upstream.app;
    const watched = settings.health !== undefined || settings.to.length > 1;
    if (this.closed) return;
    if (watched && this.down !== (problem !== undefined)) {
      context.log.message(
        problem ? "warn" : "info",
        `${place.domain}: ${problem ? `an app is down: ${problem}` : `${this.upstream.label} is back`}`,
      );
    }
    this.problem = problem;
    if (problem === undefined) this.upstream.load.problems.delete(this.key);
    else this.upstream.load.problems.set(this.key, problem);
    this.checkedAt = ticker.now;
    if (this.stopTimer !== undefined || !watched || (settings.health ?? problem) === undefined) return;
    this.stopTimer = context.platform.clock.after(PROBE_EVERY_MS, () => {
      this.stopTimer = undefined;
      void this.check(0);
    });
  }

  close(): void {
    this.closed = true;
    this.stopTimer?.();
  }
}
