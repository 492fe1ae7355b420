import type { Found } from "../files/web-root.ts";
import type { Exchange } from "../http/exchange.ts";
import { beginLines, jsonLines } from "../http/feed.ts";
import type { Cancel } from "../platform/clock.ts";
import { Busy } from "./gate.ts";
import type { Grounds } from "./scan.ts";

/** Changes that come together are told once. */
const GATHER_MS = 150;

interface Watch {
  readonly viewers: Set<Exchange>;
  readonly stop: Cancel;
  gathering: boolean;
}

/** Tells the pages that show a folder when it has changed. A folder that nobody looks at is not watched. */
export class Watchers {
  private readonly grounds: Grounds;
  private readonly watches = new Map<string, Watch>();

  constructor(grounds: Grounds) {
    this.grounds = grounds;
  }

  async add(exchange: Exchange, folder: Found): Promise<void> {
    const shows = await this.grounds.root.childRule(folder);
    if (exchange.done) return;
    if (exchange.request.method === "HEAD") {
      beginLines(exchange);
      return exchange.end();
    }
    // A folder that was removed and made again needs a new watch.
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

  private start(key: string, folder: Found, shows: (name: string, isFolder: boolean) => boolean): Watch {
    const { platform, limits } = this.grounds;
    if (this.watches.size >= limits.watchers) throw new Busy();
    const onChange = (name: string | undefined): void => {
      // Even the moment at which a hidden file changes is not for visitors to know.
      if (watch.gathering || (name !== undefined && !(shows(name, false) && shows(name, true)))) return;
      watch.gathering = true;
      platform.clock.after(GATHER_MS, () => {
        watch.gathering = false;
        for (const viewer of watch.viewers) if (!viewer.congested) viewer.write(jsonLines([{ event: "changed" }]));
      });
    };
    const watch: Watch = {
      viewers: new Set(),
      gathering: false,
      stop: platform.files.watch(folder.realPath, onChange, () => this.end(key)),
    };
    this.watches.set(key, watch);
    return watch;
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
  }
}
