import type { SiteCertificates } from "../certificates/site-certificates.ts";
import type { ServerSettings } from "../config/settings.ts";
import type { Exchange } from "../http/exchange.ts";
import { beginLines, jsonLines } from "../http/feed.ts";
import { HTML, pagePolicy, sendFault, sendStatus } from "../http/pages.ts";
import { sleep } from "../platform/clock.ts";
import type { Apps } from "../proxy/app.ts";
import type { Upstream } from "../proxy/upstream.ts";
import { isLoopback } from "../routing/addresses.ts";
import type { Domain, Domains } from "../routing/domains.ts";
import { isSameOrigin } from "../routing/origins.ts";
import { seemsRelayed } from "../routing/trusted-proxies.ts";
import type { Services } from "../server/services.ts";
import { mergeSnapshots } from "./merge.ts";
import { statusPage, statusSections } from "./page.ts";
import { PROMETHEUS_TYPE, prometheusText } from "./prometheus.ts";
import type { Report } from "./report.ts";

const MAX_ROWS = 200;
const FEED_MS = 1000;
/** Apps are probed only while someone is looking, and at most this often. */
const PROBE_AGE_MS = 3000;
/** An answer waits this long for the probes; a slower one shows in the next. */
const PROBE_WAIT_MS = 250;
const UNCACHED = { "Cache-Control": "no-store" };
const SOURCES = { own: "tls.certificates", acme: "ACME", local: "Local authority" };

interface Subject {
  readonly settings: ServerSettings;
  readonly domains: Domains;
  readonly apps: Apps;
  readonly certificates: SiteCertificates;
}

function mayLook(exchange: Exchange): boolean {
  // Whatever `cors` says, another site's page must not read this through its visitor's browser.
  if (!isSameOrigin(exchange)) return false;
  return exchange.clearance !== undefined || (isLoopback(exchange.client.address) && !seemsRelayed(exchange));
}

/** One server's status page and metrics. */
export class Status {
  private readonly services: Services;
  private readonly subject: Subject;
  private readonly viewers = new Set<Exchange>();
  private feeding = false;

  constructor(services: Services, subject: Subject) {
    this.services = services;
    this.subject = subject;
  }

  answer(exchange: Exchange, form: "page" | "events" | "metrics"): void {
    if (!mayLook(exchange)) {
      exchange.note = "neither a direct loopback client nor signed in";
      sendStatus(exchange, 403, "This is for the machine itself, and for users who have signed in.");
    } else if (form === "events") this.addViewer(exchange);
    else this.send(exchange, form).catch((error: unknown) => sendFault(exchange, error));
  }

  retire(): void {
    for (const viewer of this.viewers) viewer.end();
    this.viewers.clear();
  }

  private async send(exchange: Exchange, form: "page" | "metrics"): Promise<void> {
    const { encoder } = this.services;
    const report = await this.report();
    if (form === "metrics") return encoder.sendPage(exchange, PROMETHEUS_TYPE, prometheusText(report), UNCACHED);
    const nonce = crypto.randomUUID();
    return encoder.sendPage(exchange, HTML, statusPage(report, nonce), { ...UNCACHED, ...pagePolicy(nonce) });
  }

  private addViewer(exchange: Exchange): void {
    beginLines(exchange);
    if (exchange.request.method === "HEAD") return exchange.end();
    exchange.responder = { onDrain() {}, onCancel: () => void this.viewers.delete(exchange) };
    exchange.flush();
    this.viewers.add(exchange);
    if (!this.feeding) void this.feed();
  }

  private async feed(): Promise<void> {
    this.feeding = true;
    try {
      while (this.viewers.size > 0) {
        const line = jsonLines([statusSections(await this.report())]);
        for (const viewer of this.viewers) if (!viewer.congested) viewer.write(line);
        await sleep(this.services.platform.clock, FEED_MS);
      }
    } catch (error) {
      for (const viewer of this.viewers) sendFault(viewer, error);
      this.viewers.clear();
    }
    this.feeding = false;
  }

  private async report(): Promise<Report> {
    const { settings, domains, certificates } = this.subject;
    const shown = domains.all
      .slice(0, MAX_ROWS)
      .map((domain) => ({ name: domain.name, upstreams: this.upstreamsOf(domain) }));
    const probes = shown.flatMap(({ upstreams }) => upstreams.map(({ health }) => health.check(PROBE_AGE_MS)));
    await Promise.race([Promise.all(probes), sleep(this.services.platform.clock, PROBE_WAIT_MS)]);
    return {
      server: settings.name,
      title: settings.title,
      webRoot: settings.webRoot,
      figures: mergeSnapshots(await this.services.gather(settings.name)),
      now: this.services.platform.clock.now(),
      omitted: domains.all.length - shown.length,
      certificates: certificates
        .describe((name) => domains.names(name))
        .slice(0, MAX_ROWS)
        .map((each) => ({ ...each, source: SOURCES[each.source] })),
      domains: shown.map(({ name, upstreams }) => ({
        name,
        apps: upstreams.map(({ label, health }) => ({
          label,
          up: health.known ? !health.down : undefined,
          problem: health.problem,
        })),
      })),
    };
  }

  private upstreamsOf({ open, secure }: Domain): Upstream[] {
    const all = [...new Set([open, secure])].flatMap((app) =>
      app === undefined || app === "local" ? [] : this.subject.apps.get(app).upstreams,
    );
    return [...new Map(all.map((upstream) => [upstream.label, upstream])).values()];
  }
}
