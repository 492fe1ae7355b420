import type { BanTable } from "../abuse/ban-table.ts";
import type { CertificateState } from "../certificates/state.ts";
import { describeTest } from "../features/when.ts";
import type { Encoder } from "../files/compression/encoder.ts";
import type { Exchange } from "../http/exchange.ts";
import { beginLines, jsonLines } from "../http/feed.ts";
import { seemsRelayed } from "../http/header-roles.ts";
import { isSameOrigin } from "../http/origins.ts";
import { HTML, isBrowserNavigation, pagePolicy, sendFault, sendRedirect, sendStatus } from "../http/pages.ts";
import { basisOf } from "../http/sign-in.ts";
import { isLoopback, normalAddress, subscriberOf } from "../net/addresses.ts";
import type { Remote } from "../net/remote.ts";
import { splitTarget } from "../net/url-path.ts";
import { sleep } from "../platform/clock.ts";
import type { Log } from "../platform/log.ts";
import type { Platform } from "../platform/platform.ts";
import type { Apps } from "../proxy/app.ts";
import type { Upstream } from "../proxy/upstream.ts";
import type { ContainerReport } from "../settings/containers.ts";
import { describeForwarding } from "../settings/forwarded-ports.ts";
import type { RouteRule } from "../settings/routes.ts";
import { appOf, handlerRules, handlersOf } from "../settings/routes.ts";
import type { ServerSettings } from "../settings/settings.ts";
import type { LinkState } from "../settings/tunnel.ts";
import { count } from "../text/count.ts";
import { mergeSnapshots } from "./merge.ts";
import type { Snapshot } from "./metrics.ts";
import { statusPage, statusSections } from "./page.ts";
import { PROMETHEUS_TYPE, prometheusText } from "./prometheus.ts";
import type { AppReport, DomainReport, Report } from "./report.ts";

const MAX_ROWS = 200;
const FEED_MS = 1000;
/** Apps are probed only while someone is looking, and at most this often. */
const PROBE_AGE_MS = 3000;
/** An answer waits this long for the probes; a slower one shows in the next. */
const PROBE_WAIT_MS = 250;
const UNCACHED = { "Cache-Control": "no-store" };
const SOURCES = { own: "tls.certificates", acme: "ACME", local: "Local authority" };

export interface StatusContext {
  readonly platform: Pick<Platform, "clock">;
  readonly encoder: Encoder;
  /** Every worker's figures for one server. */
  gather(server: string): Promise<Snapshot[]>;
  linksOf(server: string): LinkState[];
  readonly tables: { readonly bans: Remote<BanTable> };
  readonly log: Log;
}

/** The server that is reported on. */
interface Subject {
  settings(): ServerSettings;
  containers(): ContainerReport | undefined;
  /** How many hosts are offered over HTTP/3. */
  http3Hosts(): number;
  readonly apps: Apps;
  certificates(): CertificateState[];
}

function mayLook(exchange: Exchange): boolean {
  // Whatever `cors` says, another site's page must not read this through its visitor's browser.
  if (!isSameOrigin(exchange)) return false;
  const account = basisOf(exchange)?.account;
  if (account !== undefined) return account.isAdmin;
  // A sign-in service may let anyone by, and then names no user.
  return exchange.user !== undefined || (isLoopback(exchange.client.address) && !seemsRelayed(exchange));
}

function describeHandler({ handler, files }: RouteRule, settings: ServerSettings): DomainReport["serves"] {
  const write = files?.write ?? settings.files.write;
  const trash = { true: ", with a trash for all clients", false: ", with no trash", undefined: "" };
  const writable = `Writable files${trash[`${files?.trash ?? settings.files.trash}`]}`;
  if (handler?.kind === "files")
    return [write === "add" || write === "drop" ? "Drop box" : write ? writable : "Files", handler.root];
  if (handler?.kind === "accounts") return ["Sign-in", count(settings.accounts?.users.size ?? 0, "user")];
  if (handler?.kind === "down") return ["Not available", "503"];
  if (handler?.kind === "redirect") return ["Redirect", handler.to];
  return handler?.kind === "respond" ? ["Fixed answer", String(handler.status)] : undefined;
}

function describeUpstream({ label, health }: Upstream): AppReport {
  return { label, up: health.known ? !health.down : undefined, problem: health.problem };
}

function describeHttp3({ ports }: ServerSettings, hosts: number): DomainReport {
  const serves = hosts > 0 ? (["On", `HTTP/3 for ${count(hosts, "host")}`] as const) : (["Off", "HTTP/3"] as const);
  return { name: `port ${ports.secure}/udp`, path: "", serves, apps: [] };
}

/** One server's status page and metrics. */
export class Status {
  private readonly context: StatusContext;
  private readonly subject: Subject;
  private readonly viewers = new Set<Exchange>();
  private feeding = false;

  constructor(context: StatusContext, subject: Subject) {
    this.context = context;
    this.subject = subject;
  }

  answer(exchange: Exchange, form: "page" | "events" | "metrics" | "bans"): void {
    if (!mayLook(exchange)) {
      exchange.note = "neither a direct loopback client nor signed in";
      sendStatus(
        exchange,
        403,
        "This is for the machine itself, for admins, and for users who have signed in without an account.",
      );
    } else if (form === "events") this.addViewer(exchange);
    else
      (form === "bans" ? this.liftBan(exchange) : this.send(exchange, form)).catch((error: unknown) =>
        sendFault(exchange, error),
      );
  }

  retire(): void {
    for (const viewer of this.viewers) viewer.end();
    this.viewers.clear();
  }

  private async send(exchange: Exchange, form: "page" | "metrics"): Promise<void> {
    const { encoder } = this.context;
    const report = await this.report();
    if (form === "metrics") return encoder.sendPage(exchange, PROMETHEUS_TYPE, prometheusText(report), UNCACHED);
    const nonce = crypto.randomUUID();
    return encoder.sendPage(exchange, HTML, statusPage(report, nonce), { ...UNCACHED, ...pagePolicy(nonce) });
  }

  private async liftBan(exchange: Exchange): Promise<void> {
    const { target, fields } = exchange.request;
    const named = new URLSearchParams(splitTarget(target).query).get("lift") ?? "";
    const address = normalAddress(named.replace(/\/64$/, ""));
    if (address === undefined) return sendStatus(exchange, 400, "Name the address, as in ?lift=203.0.113.7.");
    const client = subscriberOf(address);
    const lifted = await this.context.tables.bans.lift({ server: this.subject.settings().name, client });
    if (lifted)
      this.context.log.message("info", `Lifted the ban on ${client}, for ${exchange.user ?? exchange.client.address}.`);
    if (isBrowserNavigation(fields)) sendRedirect(exchange, 303, "./");
    else if (lifted) sendStatus(exchange, 200, `The ban on ${client} is lifted.`);
    else sendStatus(exchange, 404, `${client} is not banned.`);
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
        await sleep(this.context.platform.clock, FEED_MS);
      }
    } catch (error) {
      for (const viewer of this.viewers) sendFault(viewer, error);
      this.viewers.clear();
    }
    this.feeding = false;
  }

  private upstreamsOf(rule: RouteRule): Upstream[] {
    const all = handlersOf(rule).flatMap((handler) => {
      const app = appOf(handler);
      return app === undefined ? [] : this.subject.apps.get(app).upstreams;
    });
    return [...new Map(all.map((upstream) => [upstream.label, upstream])).values()];
  }

  async report(): Promise<Report> {
    const { certificates } = this.subject;
    const settings = this.subject.settings();
    const domains = handlerRules(settings);
    const shown = domains.slice(0, MAX_ROWS).map((rule) => ({ rule, upstreams: this.upstreamsOf(rule) }));
    const ports = settings.forwards.slice(0, MAX_ROWS).map((port) => ({
      port,
      upstreams: port.protocol === "tcp" ? this.subject.apps.get(port.app).upstreams : [],
    }));
    const probes = [...shown, ...ports].flatMap(({ upstreams }) =>
      upstreams.map(({ health }) => health.check(PROBE_AGE_MS)),
    );
    await Promise.race([Promise.all(probes), sleep(this.context.platform.clock, PROBE_WAIT_MS)]);
    return {
      server: settings.name,
      title: settings.title,
      figures: mergeSnapshots(await this.context.gather(settings.name)),
      now: this.context.platform.clock.now(),
      links: this.context.linksOf(settings.name),
      bans: settings.ban && (await this.context.tables.bans.report(settings.name)),
      containers: this.subject.containers(),
      omitted: domains.length - shown.length,
      certificates: certificates()
        .slice(0, MAX_ROWS)
        .map((each) => ({ ...each, source: SOURCES[each.source] })),
      domains: [
        ...shown.map(({ rule, upstreams }) => ({
          name: rule.host,
          path: rule.path + (rule.test === undefined ? "" : ` when ${describeTest(rule.test)}`),
          serves: describeHandler(rule, settings),
          apps: upstreams.map(describeUpstream),
        })),
        ...ports.map(
          ({ port: { name, protocol, app }, upstreams }): DomainReport => ({
            name,
            path: "",
            serves: protocol === "udp" ? ["UDP", describeForwarding(app)] : undefined,
            apps: upstreams.map(describeUpstream),
          }),
        ),
        ...(settings.http3 ? [describeHttp3(settings, this.subject.http3Hosts())] : []),
      ],
    };
  }
}
