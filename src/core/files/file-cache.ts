import type { FileInfo, Files } from "../platform/files.ts";
import { sameVersion } from "../platform/files.ts";
import { detached } from "../text/bytes.ts";
import { hasCoarseClock, type Representation } from "./representation.ts";

export const MAX_CACHED_FILE_BYTES = 256 * 1024;
const MAX_CACHE_BYTES = 48 * 1024 * 1024;
const ADMITTED_WHEN_FULL = 1 / 16;
/** Roughly what an entry's head and objects take. */
const ENTRY_OVERHEAD_BYTES = 1536;
/** A file is served without a `stat` for a thousandth of its age, up to this long. */
const MAX_TRUST_MS = 25;
/** This soon after the last `stat` the kernel still caches the inode, so a blocking one is quick. */
const WARM_MS = 30_000;
/** How often a cached file goes through the whole visibility rule again. */
const REFIND_MS = 60_000;
/** Timestamps are coarse, so anything changed this recently could change again undetected. */
const SETTLE_MS = { fine: 20, coarse: 2100 };

export interface KnownFile {
  readonly names: readonly string[];
  readonly path: string;
  readonly info: FileInfo;
  readonly representation: Representation;
  /** Undefined for a file that is too large to keep. */
  readonly content: Uint8Array | undefined;
}

/** Times are from `Clock.elapsed`. */
interface Entry extends KnownFile {
  readonly key: string;
  readonly home: Map<string, Entry>;
  readonly changedAt: number;
  foundAt: number;
  checkedAt: number;
}

/** When a cache is full, only every 16th new file evicts an old one, so that a crawl can't flush it or fill the heap. */
export function isAdmitted(total: number, budget: number): boolean {
  return total <= budget || Math.random() < ADMITTED_WHEN_FULL;
}

/** Keeps the caches of all web roots within one budget, evicting the oldest entry first. */
export class FileCache {
  private readonly entries = new Set<Entry>();
  private bytes = 0;

  admits(cost: number): boolean {
    return isAdmitted(this.bytes + cost + ENTRY_OVERHEAD_BYTES, MAX_CACHE_BYTES);
  }

  add(entry: Entry): void {
    this.remove(entry.home.get(entry.key));
    entry.home.set(entry.key, entry);
    this.entries.add(entry);
    this.bytes += costOf(entry);
    while (this.bytes > MAX_CACHE_BYTES) this.remove(this.entries.values().next().value);
  }

  remove(entry: Entry | undefined): void {
    if (entry === undefined || !this.entries.delete(entry)) return;
    entry.home.delete(entry.key);
    this.bytes -= costOf(entry);
  }
}

function costOf({ content, key, path }: Entry): number {
  return (content?.length ?? 0) + key.length + path.length + ENTRY_OVERHEAD_BYTES;
}

/** One web root's recently served files, by URL path. */
export class RootCache {
  private readonly entries = new Map<string, Entry>();
  private readonly cache: FileCache;
  private readonly files: Files;
  private readonly maxTrustMs: number;
  private closed = false;

  /** Whoever writes to a root expects to read the new file at once, from any worker. */
  constructor(cache: FileCache, files: Files, isWritable: boolean) {
    this.maxTrustMs = isWritable ? 0 : MAX_TRUST_MS;
    this.cache = cache;
    this.files = files;
  }

  /** The file, if it can be known to be current without waiting. */
  current(key: string, at: number): KnownFile | undefined {
    const entry = this.entries.get(key);
    if (entry === undefined) return undefined;
    const unchecked = at - entry.checkedAt;
    if (unchecked < this.maxTrustMs && unchecked * 1000 < entry.checkedAt - entry.changedAt) return entry;
    if (unchecked > WARM_MS || at - entry.foundAt > REFIND_MS) return undefined;
    const info = this.files.statRecent(entry.path);
    if (info === undefined || !sameVersion(info, entry.info)) return undefined;
    entry.checkedAt = at;
    return entry;
  }

  /** The file, if it is the version that has just been found on disk. */
  confirm(key: string, info: FileInfo, at: number): KnownFile | undefined {
    const entry = this.entries.get(key);
    if (entry === undefined || !sameVersion(entry.info, info)) return void this.cache.remove(entry);
    entry.foundAt = entry.checkedAt = at;
    return entry;
  }

  /** `now` is the wall clock, and `at` the elapsed time, before the file was read. */
  offer(key: string, { names, path, info, representation, content }: KnownFile, now: number, at: number): void {
    if (this.closed) return;
    const age = Math.abs(now - info.changedMs);
    if (representation.size !== info.size || age < SETTLE_MS[hasCoarseClock(info) ? "coarse" : "fine"]) return;
    if (!this.cache.admits((content?.length ?? 0) + key.length + path.length)) return;
    const times = { changedAt: at - age, foundAt: at, checkedAt: at };
    this.cache.add({
      key: detached(key),
      names: names.map(detached),
      path: detached(path),
      home: this.entries,
      info,
      representation,
      content,
      ...times,
    });
  }

  /** Stops caching: a read that ends after a reload would add an entry that nothing can reach. */
  close(): void {
    this.closed = true;
    for (const entry of this.entries.values()) this.cache.remove(entry);
  }
}
