import { errorCode } from "../errors.ts";
import type { Found, WebRoot } from "../files/web-root.ts";
import { iterateBatches } from "../glob/drive.ts";
import { Plan } from "../glob/plan.ts";
import type { Exchange } from "../http/exchange.ts";
import { permitsOf, permitted } from "../http/permission.ts";
import { encodePath } from "../net/url-path.ts";
import type { Disk } from "../platform/disk.ts";
import type { FileInfo } from "../platform/files.ts";
import type { Platform } from "../platform/platform.ts";
import type { Limits } from "../settings/limits.ts";
import { type Item, itemOf } from "./order.ts";
import { Pacer } from "./pacer.ts";
import { fold, type Selection } from "./query.ts";
import type { ListingShares } from "./shares.ts";
import { VisibleDisk } from "./visible-disk.ts";

/** What all the scans of one web root share. */
export interface ListingContext {
  readonly platform: Pick<Platform, "files" | "clock" | "compression" | "openDisk" | "makeThumbnail">;
  readonly root: WebRoot;
  readonly disk: Disk;
  readonly limits: Limits;
  readonly shares: ListingShares;
}

export function needsStats({ minSize, maxSize, after, before, sort }: Selection): boolean {
  return (minSize ?? maxSize ?? after ?? before) !== undefined || sort === "size" || sort === "date";
}

/** Leaves out what the sign-in service, if there is one, would not let this visitor open. */
export function permittedItems<Each extends { readonly path: string }>(
  { root }: ListingContext,
  exchange: Exchange,
  folder: Found,
  items: readonly Each[],
): Promise<readonly Each[]> {
  const base = root.settings.mount + encodePath(["", ...folder.names, ""].join("/"));
  return permitted(permitsOf(exchange), "GET", items, ({ path }) => base + encodePath(path));
}

function withinBounds({ kind, size, modifiedMs }: FileInfo, { minSize, maxSize, after, before }: Selection): boolean {
  if ((minSize ?? maxSize) !== undefined && kind !== "file") return false;
  return !(
    size < Number(minSize) ||
    size > Number(maxSize) ||
    modifiedMs <= Number(after) ||
    modifiedMs >= Number(before)
  );
}

/** One bounded walk below a folder. */
export class Scan {
  /** Which bound cut the walk short, as a sentence. */
  truncated: string | undefined;
  readonly pacer: Pacer;
  private readonly context: ListingContext;
  private readonly folder: Found;
  private readonly selection: Selection;

  constructor(context: ListingContext, folder: Found, selection: Selection) {
    this.context = context;
    this.folder = folder;
    this.selection = selection;
    this.pacer = new Pacer(context.platform.clock);
  }

  /** Batches, perhaps empty, in the order found. */
  async *items(seconds: number): AsyncGenerator<Item[], void, void> {
    const { platform, root, limits } = this.context;
    const { pattern, nocase, depth, weight } = this.selection;
    const disk = new VisibleDisk(root, this.context.disk, Math.min(512, Math.ceil(1024 / weight)));
    const cwd = ["", ...this.folder.names].join("/") || "/";
    // An unreadable subfolder counts as empty. Other errors are thrown, or the result would be silently incomplete.
    const onError = (error: Error, path: string): void => {
      if (path === cwd || !/^(?:EACCES|EPERM)$/.test(errorCode(error))) throw error;
    };
    // `dot` is safe, as `VisibleDisk` has already left out hidden names.
    const settings = {
      cwd,
      platform: "linux",
      dot: true,
      mark: true,
      nonegate: true,
      listing: true,
      onError,
      anyForm: pattern !== "**",
    };
    const deadline = platform.clock.elapsed() + seconds * 1000;
    for await (const paths of iterateBatches(
      new Plan(pattern.normalize("NFC"), { ...settings, nocase, maxDepth: depth }),
      disk,
    )) {
      yield await this.select(paths as string[]);
      if (disk.walked > limits.searchEntries)
        this.truncated = `It stopped after ${limits.searchEntries} entries (limits.search_entries).`;
      else if (platform.clock.elapsed() > deadline)
        this.truncated = `It stopped after ${seconds} seconds (limits.search_seconds).`;
      if (this.truncated !== undefined) return;
      await this.pacer.pauseIfDue();
    }
  }

  private async select(found: string[]): Promise<Item[]> {
    const { selection } = this;
    const { text, sort } = selection;
    const nameOf = (path: string): string =>
      text?.includes("/") ? path : path.slice(path.lastIndexOf("/", path.length - 2) + 1);
    const paths = text === undefined ? found : found.filter((path) => fold(nameOf(path)).includes(text));
    if (!needsStats(selection)) return paths.map((path) => itemOf(path, 0, selection));
    const { files } = this.context.platform;
    const infos = await this.pacer.map(paths, (path) =>
      files.stat(`${this.folder.path}/${path}`).catch(() => undefined),
    );
    return paths.flatMap((path, at) => {
      const info = infos[at];
      if (info === undefined || !withinBounds(info, selection)) return [];
      const size = info.kind === "file" && sort === "size" ? info.size : 0;
      return [itemOf(path, sort === "date" ? Math.floor(info.modifiedMs) : size, selection)];
    });
  }
}
