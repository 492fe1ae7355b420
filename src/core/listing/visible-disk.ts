import { codedError, errorCode } from "../errors.ts";
import type { ChildRule, Found, WebRoot } from "../files/web-root.ts";
import { namesOf } from "../glob/paths.ts";
import type { Batch, Cursor, Disk, Listed, Stats } from "../platform/disk.ts";

const NOTHING: Batch = { entries: [], rest: undefined };

function absent(): Error {
  return codedError("ENOENT", "nothing visible is there");
}

function describe(name: string, { info }: Found): Listed & Stats {
  const kinds = {
    isFile: () => info.kind === "file",
    isDirectory: () => info.kind === "directory",
    isSymbolicLink: () => false,
  };
  return { name, size: info.size, mode: 0, mtimeMs: info.modifiedMs, mtime: new Date(info.modifiedMs), ...kinds };
}

/**
 * The web root as a visitor may see it, with "/" for its top. It omits what a GET would refuse, and shows links as
 * their targets, so a walk over it can't reach anything else.
 */
export class VisibleDisk implements Disk {
  readonly lookahead = 4;
  /** Entries read so far, visible or not. */
  walked = 0;
  private readonly root: WebRoot;
  private readonly disk: Disk;
  private readonly batchSize: number;
  /** The real paths of the folders listed, by their paths here. */
  private readonly reals = new Map<string, string>();

  /** `batchSize` bounds what the walker matches between two chances to pause. */
  constructor(root: WebRoot, disk: Disk, batchSize: number) {
    this.root = root;
    this.disk = disk;
    this.batchSize = batchSize;
  }

  async list(path: string): Promise<Batch | Error> {
    const folder = await this.find(path);
    if (folder instanceof Error) return folder;
    for (let end = path.indexOf("/") + 1; end > 0 && end < path.length; end = path.indexOf("/", end) + 1) {
      if (this.reals.get(path.slice(0, end)) === folder.realPath) return NOTHING;
    }
    this.reals.set(path, folder.realPath);
    const shows = await this.root.childRule(folder);
    const serve = async (batch: Batch | Error, start = 0): Promise<Batch | Error> => {
      if (batch instanceof Error) return batch;
      const end = start + this.batchSize;
      const { rest } = batch;
      const next: Cursor | undefined =
        end < batch.entries.length
          ? { read: () => serve(batch, end), close: () => rest?.close() }
          : rest && { read: async () => serve(await rest.read()), close: () => rest.close() };
      const entries = await this.visibleAmong(path, batch.entries.slice(start, end), shows);
      if (entries instanceof Error) rest?.close();
      return entries instanceof Error ? entries : { entries, rest: next };
    };
    return serve(await this.disk.list(`${folder.realPath}/`));
  }

  lstat(path: string): Promise<Stats | Error> {
    this.walked++;
    return this.lookUp(path);
  }

  private async lookUp(path: string): Promise<(Listed & Stats) | Error> {
    const found = await this.find(path);
    return found instanceof Error ? found : describe(path.slice(path.lastIndexOf("/") + 1), found);
  }

  stat(path: string): Promise<Stats | Error> {
    return this.lstat(path);
  }

  realPath(path: string): string {
    return path;
  }

  private async visibleAmong(path: string, entries: Listed[], shows: ChildRule): Promise<Listed[] | Error> {
    const visible: Listed[] = [];
    const links: Promise<Listed | Error>[] = [];
    this.walked += entries.length;
    for (const entry of entries) {
      const isPlain = entry.isFile() || entry.isDirectory();
      const shown = isPlain ? shows(entry.name, entry.isDirectory()) : entry.isSymbolicLink() ? undefined : false;
      if (shown) visible.push(entry);
      else if (shown === undefined) links.push(this.lookUp(path + entry.name));
    }
    for (const link of await Promise.all(links)) {
      if (!(link instanceof Error)) visible.push(link);
      else if (errorCode(link) !== "ENOENT") return link;
    }
    return visible;
  }

  private async find(path: string): Promise<Found | Error> {
    const found = await this.root.find(namesOf(path)).catch((error: Error) => error);
    return "status" in found ? absent() : found;
  }
}
