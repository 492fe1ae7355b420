import type { Cancel } from "../platform/clock.ts";
import { urlHost } from "../routing/hosts.ts";
import type { Upstream } from "./upstream.ts";
import type { ResponseReader, UpstreamConnection } from "./upstream-connection.ts";

const PROBE_EVERY_MS = 2000;
const PROBE_SECONDS = 5;

/** Asks once whether an address answers: by its `health` path, or else by connecting. Gives what is wrong, if anything. */
export function probe(upstream: Upstream): Promise<string | undefined> {
  const { settings, place, services } = upstream.app;
  return new Promise((resolve) => {
    let connection: UpstreamConnection | undefined;
    const finish = (problem?: string): void => {
      stopTimer();
      stopOpening();
      connection?.close();
      resolve(problem);
    };
    const reader: ResponseReader = {
      ...{ method: "GET", onInterim() {}, onContent() {}, onLull() {}, onComplete() {}, onWritable() {} },
      onResponse: ({ status }) =>
        finish(status < 400 ? undefined : `${upstream.label}: ${settings.health} answered ${status}`),
      onSwitch: () => finish(`${upstream.label}: ${settings.health} answered 101`),
      onBroken: ({ note }) => finish(note),
    };
    const host = place.domain.startsWith("*") ? "localhost" : place.domain;
    const stopTimer = services.platform.clock.after(PROBE_SECONDS * 1000, () =>
      finish(`${upstream.label}: no answer in ${PROBE_SECONDS} s`),
    );
    const stopOpening = upstream.open(upstream.tlsName(place.entry === "secure", host), {
      onFailure: ({ note }) => finish(note),
      onOpen(opened) {
        connection = opened;
        if (settings.health === undefined) return finish();
        opened.lend(reader);
        opened.socket.writeFramed(
          `GET ${settings.health} HTTP/1.1\r\nHost: ${urlHost(host)}\r\nUser-Agent: Portico\r\nConnection: close\r\n\r\n`,
        );
      },
    });
  });
}

/** Whether one address answers. It is probed while it has a `health` path, or is down in a pool. */
export class Health {
  /** What was last seen to be wrong. */
  problem: string | undefined = undefined;
  private readonly upstream: Upstream;
  private checkedAt = Number.NEGATIVE_INFINITY;
  private checking: Promise<void> | undefined;
  private stopTimer: Cancel | undefined;
  private closed = false;

  constructor(upstream: Upstream) {
    this.upstream = upstream;
  }

  get down(): boolean {
    return this.problem !== undefined;
  }

  get known(): boolean {
    return this.checkedAt !== Number.NEGATIVE_INFINITY;
  }

  start(): void {
    if (this.upstream.app.settings.health !== undefined) void this.check(0);
  }

  /** Probes, unless the last news is younger than `maxAgeMs`. */
  async check(maxAgeMs: number): Promise<void> {
    if (this.closed || this.upstream.app.ticker.now - this.checkedAt < maxAgeMs) return;
    this.checking ??= probe(this.upstream).then((problem) => {
      this.checking = undefined;
      this.report(problem);
    });
    await this.checking;
  }

  report(problem: string | undefined): void {
    const { services, settings, upstreams, ticker, place } = this.upstream.app;
    const watched = settings.health !== undefined || upstreams.length > 1;
    if (this.closed) return;
    if (watched && this.down !== (problem !== undefined)) {
      services.log.message(
        problem ? "warn" : "info",
        `${place.domain}: ${problem ? `an app is down: ${problem}` : `${this.upstream.label} is back`}`,
      );
    }
    this.problem = problem;
    this.checkedAt = ticker.now;
    if (this.stopTimer !== undefined || !watched || (settings.health ?? problem) === undefined) return;
    this.stopTimer = services.platform.clock.after(PROBE_EVERY_MS, () => {
      this.stopTimer = undefined;
      void this.check(0);
    });
  }

  close(): void {
    this.closed = true;
    this.stopTimer?.();
  }
}
