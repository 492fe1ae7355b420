import type { Exchange } from "../http/exchange.ts";
import type { AccessRecord } from "../platform/log.ts";
import type { NameState } from "../settings/dns.ts";

/** Upper bounds of the latency histogram. */
export const BUCKETS_MS = [1, 5, 25, 100, 250, 1000, 5000, 30_000];
/** Past this many, further domains share one label. */
const MAX_DOMAINS = 200;
export const HISTORY_SECONDS = 180;
export const RECENT = 25;

export interface Meter {
  /** By the first digit of the status; 0 counts what was dropped. */
  readonly statuses: number[];
  /** One more than `BUCKETS_MS`, and not cumulative. */
  readonly buckets: number[];
  ms: number;
  bytes: number;
}

export interface Second {
  requests: number;
  errors: number;
  ms: number;
}

export interface TimedRecord {
  readonly time: number;
  readonly record: AccessRecord;
}

/** One process's figures for one server, as plain data. */
export interface Snapshot {
  readonly meters: ReadonlyMap<string, Meter>;
  /** By seconds since 1970. */
  readonly history: ReadonlyMap<number, Second>;
  readonly recent: readonly TimedRecord[];
  readonly drops: readonly TimedRecord[];
  readonly connections: number;
  readonly commands: number;
  readonly names: readonly NameState[];
}

export function emptyMeter(): Meter {
  return { statuses: [0, 0, 0, 0, 0, 0], buckets: [0, ...BUCKETS_MS.map(() => 0)], ms: 0, bytes: 0 };
}

/** The last few records. */
class Ring {
  private readonly records: AccessRecord[] = [];
  private readonly times: number[] = [];
  private next = 0;

  add(record: AccessRecord, time: number): void {
    this.records[this.next] = record;
    this.times[this.next] = time;
    this.next = (this.next + 1) % RECENT;
  }

  /** Oldest first. Queries often hold tokens, so they are left out. */
  list(): TimedRecord[] {
    const all = this.records.map((record, at) => ({
      time: this.times[at] ?? 0,
      record: {
        ...record,
        target: record.target.replace(/\?.*/s, "?…").slice(0, 200),
        host: record.host.slice(0, 200),
        method: record.method.slice(0, 20),
      },
    }));
    return [...all.slice(this.next), ...all.slice(0, this.next)];
  }
}

/** Counts one server's requests. It is on the hot path, so it only adds to numbers. */
export class Metrics {
  private readonly meters = new Map<string, Meter>([["", emptyMeter()]]);
  private readonly history = new Map<number, Second>();
  private readonly recent = new Ring();
  private readonly drops = new Ring();
  private second: Second = { requests: 0, errors: 0, ms: 0 };
  private secondStart = 0;

  /** `exchange` is undefined for what never became a request. */
  count(exchange: Exchange | undefined, record: AccessRecord, time: number, domain = exchange?.domain ?? ""): void {
    const { status } = record;
    const meter = this.meters.get(domain) ?? this.addMeter(domain);
    // Latency ends when the response begins. How long a feed or a download then lasts is up to its client.
    const ms = exchange?.answeredAt === undefined ? record.ms : exchange.answeredAt - exchange.startedAt;
    (meter.statuses[Math.min(5, Math.floor(status / 100))] as number)++;
    meter.bytes += record.bytes;
    if (status === 0) return this.drops.add(record, time);
    let bucket = 0;
    while (bucket < BUCKETS_MS.length && ms > (BUCKETS_MS[bucket] as number)) bucket++;
    (meter.buckets[bucket] as number)++;
    meter.ms += ms;
    // The status page would otherwise mostly show our own pages' calls.
    if (exchange?.background && status < 400) return;
    if (time - this.secondStart >= 1000 || time < this.secondStart) this.beginSecond(time);
    this.second.requests++;
    this.second.ms += ms;
    if (status >= 500) this.second.errors++;
    this.recent.add(ms === record.ms ? record : { ...record, ms }, time);
  }

  snapshot(connections: number, commands: number): Omit<Snapshot, "names"> {
    return {
      meters: this.meters,
      history: this.history,
      recent: this.recent.list(),
      drops: this.drops.list(),
      connections,
      commands,
    };
  }

  private addMeter(domain: string): Meter {
    const label = this.meters.size > MAX_DOMAINS ? "(other)" : domain;
    const meter = this.meters.get(label) ?? emptyMeter();
    this.meters.set(label, meter);
    return meter;
  }

  private beginSecond(time: number): void {
    const key = Math.floor(time / 1000);
    this.secondStart = key * 1000;
    this.second = this.history.get(key) ?? { requests: 0, errors: 0, ms: 0 };
    this.history.set(key, this.second);
    if (this.history.size > HISTORY_SECONDS + 5) this.history.delete(this.history.keys().next().value ?? 0);
  }
}
