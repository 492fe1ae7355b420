// The trash on disk. A trash folder lies at the top of a root, or of a drive inside it, so that a rename reaches it:
//
//   .portico-trash/20260131-120000000-RANDOM-2-51234/photos/a.jpg
//
// An entry's name holds the time in UTC, the depth of the deleted thing and its size, and the folders inside it repeat
// the thing's path. So there is no record that could be lost, and an entry is still right after its drive has moved.

import { errorCode, errorText } from "../errors.ts";
import { STICKY } from "../platform/file-changes.ts";
import { utf8Text } from "../text/bytes.ts";
import { TRASH_NAME } from "../text/file-names.ts";
import type { WritingContext } from "./context.ts";
import { joinPath } from "./context.ts";
import { keyOf } from "./lock-table.ts";
import { Mounts } from "./mounts.ts";
import { digestOf, Properties } from "./properties.ts";

const KEPT_MS = 30 * 24 * 3_600_000;
/** A missing trash folder stays in the index this long, as its drive may only be unplugged. */
const NOTE_KEPT_MS = 12 * KEPT_MS;
/** A disk is nearly full below both of these. */
const NEARLY_FULL = { share: 0.05, bytes: 1 << 30 };
/** Even then, an entry stays long enough for Undo, unless an upload needs its room. */
const UNDO_MS = 10 * 60_000;
const ENTRY_NAME = /^(\d{4})(\d\d)(\d\d)-(\d\d)(\d\d)(\d\d)(\d{3})-[\da-f]{12}-(\d+)-(\d+)$/;
/** Marks an entry being purged, so that it is never partly restored. */
const GONE = ".gone";

export interface TrashEntry {
  readonly id: string;
  /** The folder that holds the trash folder. The entry's path starts there. */
  readonly base: string;
  readonly deletedAt: number;
  readonly depth: number;
  readonly bytes: number;
}

function entryOf(base: string, id: string): TrashEntry | undefined {
  const [, year, month, day, hour, minute, second, ms, depth, bytes] = ENTRY_NAME.exec(id) ?? [];
  const deletedAt = Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}.${ms}Z`);
  return Number.isNaN(deletedAt) ? undefined : { id, base, deletedAt, depth: Number(depth), bytes: Number(bytes) };
}

export class Trash {
  private readonly context: WritingContext;
  /** Has a note for each trash folder, by which the sweep finds it. */
  private readonly index: string;

  constructor(context: WritingContext) {
    this.context = context;
    this.index = context.platform.files.resolve(context.dataFolder, "trash");
  }

  /** The highest folder from `top` down that can hold a trash for this real path. Undefined if none can. */
  async baseFor(top: string, path: string, mounts: Mounts): Promise<string | undefined> {
    const { changes } = this.context.platform;
    const [parent = top, ...above] = this.foldersAbove(path);
    const { device } = (await changes.inspect(parent)) ?? {};
    for (const base of [...above.filter((each) => keyOf(each).startsWith(keyOf(top))).reverse(), parent]) {
      if (mounts.of(base) !== mounts.of(parent) || (await changes.inspect(base))?.device !== device) continue;
      const state = await this.stateOf(base);
      if (state !== "foreign" && !(await changes.whyProtected(state === "ours" ? this.folderIn(base) : base)))
        return base;
    }
    return undefined;
  }

  /** Makes an empty entry for the thing at `path`, and gives the place to rename it to. */
  async prepare(base: string, path: string, bytes: number): Promise<{ entry: TrashEntry; slot: string }> {
    const { changes, clock, files } = this.context.platform;
    const names = path.slice(base.length).split(files.separator).filter(Boolean);
    const time = new Date(clock.now())
      .toISOString()
      .replace(/[-:.Z]/g, "")
      .replace("T", "-");
    const entry = entryOf(base, [time, crypto.randomUUID().slice(-12), names.length, bytes].join("-")) as TrashEntry;
    await this.register(base);
    try {
      await this.makeEntryFolder(entry);
      for (let depth = 1; depth < names.length; depth++) {
        // The mode is kept for restoring, should the real folder have gone by then.
        const { mode } = await files.stat(joinPath(this.context, base, names.slice(0, depth)));
        await changes.makeFolder(joinPath(this.context, this.pathOf(entry), names.slice(0, depth)), mode | 0o700);
      }
    } catch (error) {
      await this.purge(entry).catch(() => {});
      throw error;
    }
    return { entry, slot: joinPath(this.context, this.pathOf(entry), names) };
  }

  /** Where the deleted thing is, and where it was. Undefined if the entry is empty, as after a crash. */
  async open(entry: TrashEntry): Promise<{ slot: string; home: string } | undefined> {
    const { files, changes } = this.context.platform;
    const names: string[] = [];
    while (names.length < entry.depth) {
      const folder = joinPath(this.context, this.pathOf(entry), names);
      const [name] = (await changes.inspect(folder))?.kind === "directory" ? await this.list(folder) : [];
      if (name === undefined) return undefined;
      names.push(name);
    }
    return { slot: joinPath(this.context, this.pathOf(entry), names), home: files.resolve(entry.base, ...names) };
  }

  /** The entries of every trash that may hold something from inside this real folder, the newest first. */
  async near(folder: string): Promise<TrashEntry[]> {
    const inside = (await this.bases()).filter((base) => keyOf(base).startsWith(keyOf(folder)));
    return (await this.entriesIn([...this.foldersAbove(folder), folder, ...inside])).reverse();
  }

  /** The entries on the same disk as this real folder, the oldest first. */
  async onDiskOf(folder: string): Promise<TrashEntry[]> {
    const { changes } = this.context.platform;
    const { device } = (await changes.inspect(folder)) ?? {};
    const bases: string[] = [];
    // A full disk may have kept a trash from being noted.
    for (const base of [...this.foldersAbove(folder), folder, ...(await this.bases())])
      if ((await changes.inspect(base).catch(() => undefined))?.device === device) bases.push(base);
    return this.entriesIn(bases);
  }

  /** Removes the oldest entries on a folder's disk, until they come to `bytes`. False if there were none. */
  async evict(folder: string, bytes: number, deletedBefore = Number.POSITIVE_INFINITY): Promise<boolean> {
    let [freed, count] = [0, 0];
    for (const entry of await this.onDiskOf(folder)) {
      if (entry.deletedAt >= deletedBefore || (count > 0 && freed >= bytes)) break;
      if (!(await this.purgeOrWarn(entry))) continue;
      freed += entry.bytes;
      count++;
    }
    if (count > 0)
      this.context.log.message("info", `The disk of ${folder} is short of room, so its oldest trash has gone.`);
    return count > 0;
  }

  /** Removes an entry for good, and the trash folder with its last entry. */
  async purge(entry: TrashEntry): Promise<void> {
    const { platform } = this.context;
    const path = this.pathOf(entry);
    const mount = await (await Mounts.read(platform)).within(path);
    if (mount !== undefined) throw new Error(`a drive is mounted at ${mount}`);
    // A full disk may refuse even the rename.
    const doomed = await platform.changes.rename(path, path + GONE).then(
      () => path + GONE,
      (error: unknown) => {
        if (!/^E(?:NOENT|NOSPC|DQUOT)$/.test(errorCode(error))) throw error;
        return path;
      },
    );
    try {
      await platform.changes.removeAll(doomed);
      await new Properties(this.context).removeWithin(path);
      await platform.changes.removeIfEmpty(this.folderIn(entry.base));
    } catch (error) {
      // Once renamed, the entry is invisible, and the sweep finishes the job.
      if (doomed === path) throw error;
      this.warn(entry, error);
    }
  }

  /** A full data folder must not stop a removal, so this does not fail. */
  async register(base: string): Promise<void> {
    const { changes, files } = this.context.platform;
    await changes.writeNote(files.resolve(this.index, await digestOf(base)), JSON.stringify(base)).catch(() => {});
  }

  /** Removes what is too old, and the oldest on a disk that is nearly full. */
  async sweep(): Promise<void> {
    const { changes, clock, files } = this.context.platform;
    for (const base of await this.bases()) {
      const folder = this.folderIn(base);
      if ((await this.stateOf(base)) !== "ours") {
        const note = files.resolve(this.index, await digestOf(base));
        if (clock.now() - ((await changes.inspect(note))?.modifiedMs ?? 0) > NOTE_KEPT_MS) await files.remove(note);
        continue;
      }
      for (const name of await this.list(folder)) {
        const entry = entryOf(base, name.replace(GONE, ""));
        if (entry !== undefined && (name.endsWith(GONE) || clock.now() - entry.deletedAt > KEPT_MS)) {
          if (name.endsWith(GONE)) await changes.removeAll(files.resolve(folder, name)).catch(() => {});
          await this.purgeOrWarn(entry);
        }
      }
      const { available = 0, used = 0 } = (await changes.space(base)) ?? {};
      const lacking = Math.min(NEARLY_FULL.bytes, (available + used) * NEARLY_FULL.share) - available;
      if (lacking > 0) await this.evict(base, lacking, clock.now() - UNDO_MS);
    }
  }

  private purgeOrWarn(entry: TrashEntry): Promise<boolean> {
    return this.purge(entry).then(
      () => true,
      (error: unknown) => this.warn(entry, error),
    );
  }

  private warn(entry: TrashEntry, error: unknown): false {
    this.context.log.message("warn", `${this.pathOf(entry)} can't be removed: ${errorText(error)}`);
    return false;
  }

  private async makeEntryFolder(entry: TrashEntry, triesLeft = 3): Promise<void> {
    const { changes } = this.context.platform;
    await changes.makeFolder(this.folderIn(entry.base), 0o700).catch((error: unknown) => {
      if (errorCode(error) !== "EEXIST") throw error;
    });
    await changes.makeFolder(this.pathOf(entry), 0o700).catch((error: unknown) => {
      // Another request has just removed the trash folder, with its last entry.
      if (errorCode(error) !== "ENOENT" || triesLeft === 0) throw error;
      return this.makeEntryFolder(entry, triesLeft - 1);
    });
  }

  /** In a sticky folder such as /tmp, another user could create the trash folder to read what is deleted. */
  private async stateOf(base: string): Promise<"absent" | "ours" | "foreign"> {
    const { changes } = this.context.platform;
    const info = await changes.inspect(this.folderIn(base)).catch((error: unknown) => {
      if (errorCode(error) !== "EACCES") throw error;
    });
    if (info === undefined) return "absent";
    const isPlanted = info.owner !== changes.user && (((await changes.inspect(base))?.mode ?? 0) & STICKY) !== 0;
    return info.kind === "directory" && !isPlanted ? "ours" : "foreign";
  }

  private async entriesIn(bases: readonly string[]): Promise<TrashEntry[]> {
    const lists = [...new Set(bases)].map(async (base) =>
      (await this.stateOf(base)) === "ours"
        ? (await this.list(this.folderIn(base))).flatMap((id) => entryOf(base, id) ?? [])
        : [],
    );
    return (await Promise.all(lists)).flat().sort((first, second) => first.deletedAt - second.deletedAt);
  }

  private async bases(): Promise<string[]> {
    const { files } = this.context.platform;
    const notes = (await this.list(this.index)).map((name) =>
      files
        .read(files.resolve(this.index, name), 1 << 16)
        .then((bytes) => [String(JSON.parse(utf8Text(bytes)))])
        .catch(() => []),
    );
    return (await Promise.all(notes)).flat();
  }

  /** From the nearest to the top of the file system. */
  private foldersAbove(path: string): string[] {
    const parent = this.context.platform.files.resolve(path, "..");
    return parent === path ? [] : [parent, ...this.foldersAbove(parent)];
  }

  private list(folder: string): Promise<string[]> {
    return this.context.platform.files.list(folder).catch((error: unknown) => {
      if (!/^E(?:NOENT|NOTDIR|ACCES)$/.test(errorCode(error))) throw error;
      return [];
    });
  }

  private folderIn(base: string): string {
    return joinPath(this.context, base, [TRASH_NAME]);
  }

  private pathOf({ base, id }: TrashEntry): string {
    return joinPath(this.context, base, [TRASH_NAME, id]);
  }
}
