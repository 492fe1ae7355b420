import { BUCKETS_MS } from "./metrics.ts";
import type { Report } from "./report.ts";

export const PROMETHEUS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

type Labels = Readonly<Record<string, string>>;
type Sample = readonly [labels: Labels, value: number, suffix?: string];

function family(server: string, name: string, type: string, help: string, samples: readonly Sample[]): string {
  const lines = samples.map(([labels, value, suffix = ""]) => {
    const pairs = Object.entries({ server, ...labels }).map(
      ([key, text]) => `${key}="${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`,
    );
    return `portico_${name}${suffix}{${pairs.join(",")}} ${value}\n`;
  });
  return `# HELP portico_${name} ${help}\n# TYPE portico_${name} ${type}\n${[...new Set(lines)].join("")}`;
}

function histogram(domain: string, buckets: readonly number[], ms: number): Sample[] {
  let count = 0;
  const bounded = buckets.map((inBucket, at): Sample => {
    count += inBucket;
    return [{ domain, le: at < BUCKETS_MS.length ? String((BUCKETS_MS[at] ?? 0) / 1000) : "+Inf" }, count, "_bucket"];
  });
  return [...bounded, [{ domain }, ms / 1000, "_sum"], [{ domain }, count, "_count"]];
}

/** Every label's values come from the configuration, never from a request. */
export function prometheusText({ server, figures, domains, certificates, links, bans }: Report): string {
  const meters = [...figures.meters];
  const requests = meters.flatMap(([domain, { statuses }]) =>
    statuses.slice(1).map((count, at): Sample => [{ domain, code: `${at + 1}xx` }, count]),
  );
  // Two routes of a host may share an app.
  const apps = new Map<string, Sample>();
  for (const { name, apps: own } of domains) {
    for (const { label, up } of own)
      if (up !== undefined) apps.set(`${name} ${label}`, [{ domain: name, upstream: label }, Number(up)]);
  }
  const expiries = new Map(
    certificates.flatMap(({ name, source, notAfter }) =>
      notAfter === undefined
        ? []
        : [[`${name} ${source}`, [{ name, source }, Math.floor(notAfter / 1000)] as Sample] as const],
    ),
  );
  const families: [string, string, string, Sample[]][] = [
    ["requests_total", "counter", "Requests answered, by class of status.", requests],
    [
      "dropped_total",
      "counter",
      "Requests and connections that got no answer.",
      meters.map(([domain, { statuses }]) => [{ domain }, statuses[0] ?? 0]),
    ],
    ["response_bytes_total", "counter", "Body bytes sent.", meters.map(([domain, { bytes }]) => [{ domain }, bytes])],
    [
      "request_duration_seconds",
      "histogram",
      "Time from a request's head to the start of its response.",
      meters.flatMap(([domain, { buckets, ms }]) => histogram(domain, buckets, ms)),
    ],
    ["connections", "gauge", "Open client connections.", [[{}, figures.connections]]],
    ["commands", "gauge", "Running commands.", [[{}, figures.commands]]],
    ["upstream_up", "gauge", "Whether an app's address answers.", [...apps.values()]],
    ["certificate_expiry_timestamp_seconds", "gauge", "When a certificate expires.", [...expiries.values()]],
  ];
  const linkStates = links.map(({ name, up }): Sample => [{ agent: name }, Number(up)]);
  if (links.length > 0) families.push(["tunnel_up", "gauge", "Whether a tunnel is connected.", linkStates]);
  if (bans !== undefined)
    families.push(
      ["bans", "gauge", "Bans in force.", [[{}, bans.inForce]]],
      ["bans_total", "counter", "Bans imposed.", [[{}, bans.imposed]]],
    );
  return families.map((each) => family(server, ...each)).join("");
}
