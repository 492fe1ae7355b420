import type { ChildRule, Found } from "../files/web-root.ts";
import type { Exchange } from "../http/exchange.ts";
import { beginLines, jsonLines } from "../http/feed.ts";
import { Busy } from "../net/gate.ts";
import type { Cancel } from "../platform/clock.ts";
import type { ListingContext } from "./scan.ts";

/** Changes within this time are sent as one event. */
const DEBOUNCE_MS = 150;
/** With this many changes, the event is sent without checking that any is visible. */
const MAX_NAMES = 64;
const ITSELF = "";

interface Watch {
  readonly key: string;
  readonly folder: Found;
  readonly shows: ChildRule;
  readonly viewers: Set<Exchange>;
  /** Changed names not yet announced. */
  readonly names: Set<string>;
  stop: Cancel;
}

function announce({ viewers }: Watch): void {
  for (const viewer of viewers) if (!viewer.congested) viewer.write(jsonLines([{ event: "changed" }]));
}

/** Tells the pages that show a folder when it has changed. A folder that nobody looks at is not watched. */
export class Watchers {
  private readonly context: ListingContext;
  private readonly watches = new Map<string, Watch>();

  constructor(context: ListingContext) {
    this.context = context;
  }

  async add(exchange: Exchange, folder: Found): Promise<void> {
    const shows = await this.context.root.childRule(folder);
    if (exchange.done) return;
    if (exchange.request.method === "HEAD") {
      beginLines(exchange);
      return exchange.end();
    }
    // The path may lead to another folder by now, if a link on the way has moved.
    const key = `${folder.info.inode} ${folder.path}`;
    const watch = this.watches.get(key) ?? this.start(key, folder, shows);
    watch.viewers.add(exchange);
    exchange.responder = { onDrain: () => {}, onCancel: () => this.remove(key, exchange) };
    beginLines(exchange);
    exchange.write(jsonLines([{ event: "watching" }]));
  }

  /** Ends every feed; the pages then ask again. */
  endAll(): void {
    for (const key of this.watches.keys()) this.end(key);
  }

  private start(key: string, folder: Found, shows: ChildRule): Watch {
    if (this.context.shares.watchers >= this.context.limits.watchers) throw new Busy();
    const watch: Watch = { key, folder, shows, viewers: new Set(), names: new Set(), stop: () => {} };
    this.arm(watch);
    this.watches.set(key, watch);
    this.context.shares.watchers++;
    return watch;
  }

  private arm(watch: Watch): void {
    const { files, clock } = this.context.platform;
    const { key, folder, shows } = watch;
    const onChange = (name: string | undefined): void => {
      // The OS reports the folder's own removal under the folder's name.
      const isOwn = name === undefined || folder.realPath.endsWith(files.separator + name);
      if (!isOwn && shows(name, false) === false && shows(name, true) === false) return;
      if (watch.names.size === 0) clock.after(DEBOUNCE_MS, () => void this.flush(watch).catch(() => this.end(key)));
      if (isOwn || watch.names.size < MAX_NAMES) watch.names.add(isOwn ? ITSELF : name);
    };
    watch.stop = files.watch(folder.realPath, onChange, () => this.end(key));
  }

  private async flush(watch: Watch): Promise<void> {
    const names = [...watch.names];
    watch.names.clear();
    if (names.includes(ITSELF)) return this.renew(watch);
    const found = await Promise.all(names.map((name) => this.context.root.find([...watch.folder.names, name])));
    // Visitors must not learn even when a hidden file changes.
    if (names.length >= MAX_NAMES || found.some((each) => "info" in each || each.note === undefined)) announce(watch);
  }

  /** Restarts the watch, which ends when its folder is replaced, even by one with the same inode. */
  private async renew(watch: Watch): Promise<void> {
    const folder = await this.context.root.find(watch.folder.names);
    if (watch.viewers.size === 0) return;
    if ("status" in folder || folder.realPath !== watch.folder.realPath) {
      announce(watch);
      return this.end(watch.key);
    }
    watch.stop();
    // Deno unwatches a path asynchronously, which would also cancel an immediate new watch.
    watch.stop = this.context.platform.clock.after(DEBOUNCE_MS, () => {
      try {
        this.arm(watch);
        announce(watch);
      } catch {
        this.end(watch.key);
      }
    });
  }

  private end(key: string): void {
    for (const viewer of this.watches.get(key)?.viewers ?? []) {
      this.remove(key, viewer);
      viewer.end();
    }
  }

  private remove(key: string, viewer: Exchange): void {
    const watch = this.watches.get(key);
    if (watch === undefined || !watch.viewers.delete(viewer) || watch.viewers.size > 0) return;
    watch.stop();
    this.watches.delete(key);
    this.context.shares.watchers--;
  }
}
