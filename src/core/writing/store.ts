// Every change to a web root goes through here. A file appears whole and synced, or not at all.

import { codedError } from "../errors.ts";
import type { Found } from "../files/web-root.ts";
import type { FileInfo, WritableFile } from "../platform/files.ts";
import type { Limits } from "../settings/limits.ts";
import type { Touched } from "./conditions.ts";
import type { Address, WritingContext } from "./context.ts";
import { Drafts } from "./drafts.ts";
import { keyOf } from "./lock-table.ts";
import type { Place } from "./places.ts";
import { Places, placeKey } from "./places.ts";
import { Properties } from "./properties.ts";
import { Refusal } from "./refusal.ts";

/** Throws `Refusal` unless the write may go on. It is asked again in the writer's turn, just before the change. */
export type Check = (target: Place, touched: Touched) => Promise<void>;

export interface Outcome {
  readonly isNew: boolean;
  readonly info: FileInfo;
}

function touchedByWriting(place: Place): Touched {
  return { keys: place.found === undefined ? [placeKey(place), keyOf(place.parent.realPath)] : [placeKey(place)] };
}

export function touchedByRemoving(...places: Place[]): Touched {
  const trees = places.map(placeKey);
  return { keys: [...trees, ...places.map(({ parent }) => keyOf(parent.realPath))], trees };
}

export function refuseInDropBox({ root, found }: Pick<Place, "root" | "found">): void {
  if (found !== undefined && root.settings.write !== true)
    throw new Refusal(403, "Files can only be added here, and this name is taken. Nothing is replaced or removed.");
}

export class Store {
  readonly context: WritingContext;
  readonly limits: Limits;
  readonly places: Places;
  readonly drafts: Drafts;
  readonly properties: Properties;

  constructor(context: WritingContext, limits: Limits) {
    this.context = context;
    this.limits = limits;
    this.places = new Places(context.platform, limits.searchEntries);
    this.drafts = new Drafts(context);
    this.properties = new Properties(context);
  }

  /** Asks all that can be asked before a file's bytes are sent. */
  async admitFile(address: Address, size: number, check: Check): Promise<Place> {
    const place = await this.filePlace(address, check);
    this.checkSize(size);
    const space = size > 0 ? await this.context.platform.changes.space(place.parent.realPath) : undefined;
    if (space !== undefined && size > space.available)
      throw codedError("ENOSPC", "the file is larger than the free space");
    return place;
  }

  checkSize(size: number): void {
    const most = this.limits.uploadBytes;
    if (size > most) throw new Refusal(413, `A file may have at most ${most} bytes here (limits.upload_bytes).`);
  }

  /** A write to a link changes the file that it leads to, so the draft goes beside that. */
  folderFor({ found, path }: Place): string {
    return this.context.platform.files.resolve(found?.realPath ?? path, "..");
  }

  /** A private file's next version is private from its first byte. */
  createDraft(draft: string, { found }: Place): Promise<WritableFile> {
    return this.context.platform.files.createFile(draft, found === undefined ? 0o666 : 0o600);
  }

  /** Gives a finished draft its name. */
  async publish(draft: string, address: Address, check: Check, modifiedMs: number | undefined): Promise<Outcome> {
    const { changes, files } = this.context.platform;
    if (modifiedMs !== undefined) await changes.setModified(draft, modifiedMs);
    await changes.sync(draft);
    const { outcome, place } = await this.inTurn(address, async () => {
      const place = await this.filePlace(address, check);
      const path = place.found?.realPath ?? place.path;
      if (place.found === undefined) await this.properties.removeWithin(path);
      else await changes.copyRights(path, draft);
      await changes.rename(draft, path);
      return { place, outcome: { isNew: place.found === undefined, info: await files.stat(path) } };
    });
    await changes.sync(this.folderFor(place));
    return outcome;
  }

  async makeFolder(address: Address, check: Check): Promise<void> {
    const { changes } = this.context.platform;
    const taken = new Refusal(405, "Something has this name already.");
    if (address.names.length === 0) throw taken;
    const { parent } = await this.inTurn(address, async () => {
      const place = await this.places.locate(address, "directory");
      if (place.found !== undefined) throw taken;
      await check(place, touchedByWriting(place));
      await this.properties.removeWithin(place.path);
      await changes.makeFolder(place.path);
      return place;
    });
    await changes.sync(parent.realPath);
  }

  /** A folder vanishes at once, by a rename, and is emptied afterwards. */
  async remove(address: Address, check: Check): Promise<void> {
    const { changes } = this.context.platform;
    const first = await this.places.existing(address);
    await this.checkRemovable(first);
    await this.drafts.withDraft(first.parent.realPath, async (bin) => {
      await this.inTurn(address, async () => {
        const place = await this.places.existing(address);
        await check(place, touchedByRemoving(place));
        if (place.found.info.kind === "directory") await changes.rename(place.path, bin);
        else await changes.removeAll(place.path);
        await this.forget(place);
      });
      await changes.sync(first.parent.realPath);
      // What can't be removed after all must not stay out of sight.
      await changes.removeAll(bin).catch(async (error: unknown) => {
        if ((await changes.inspect(first.path)) === undefined) await changes.rename(bin, first.path);
        throw error;
      });
    });
  }

  async checkRemovable(place: Place): Promise<void> {
    refuseInDropBox(place);
    if (await this.isRealFolder(place)) await this.places.contents(place.root, place.found as Found, "remove");
  }

  async isRealFolder({ path }: Place): Promise<boolean> {
    return (await this.context.platform.changes.inspect(path))?.kind === "directory";
  }

  /** Ends the locks and properties of something that is gone. */
  async forget({ path }: Place): Promise<void> {
    await this.context.tables.locks.removeWithin(keyOf(path));
    await this.properties.removeWithin(path);
  }

  /** No other request changes this root meanwhile, in any worker. */
  inTurn<Result>({ root }: Address, change: () => Promise<Result>): Promise<Result> {
    return this.alone(root.folder, change);
  }

  async alone<Result>(key: string, change: () => Promise<Result>): Promise<Result> {
    const { turns } = this.context.tables;
    const ticket = await turns.begin(key);
    return change().finally(() => turns.end(ticket));
  }

  private async filePlace(address: Address, check: Check): Promise<Place> {
    const place = address.names.length === 0 ? undefined : await this.places.locate(address, "file");
    if (place === undefined || place.found?.info.kind === "directory")
      throw new Refusal(405, "A folder has this name.");
    await check(place, touchedByWriting(place));
    refuseInDropBox(place);
    return place;
  }
}
