import { errorCode } from "../errors.ts";
import { spellingOnDisk } from "../files/lookup.ts";
import type { Found } from "../files/web-root.ts";
import type { FileChanges } from "../platform/file-changes.ts";
import { sameVersion, versionTag } from "../platform/files.ts";
import { foldName } from "../text/file-names.ts";
import type { Address } from "./context.ts";
import { keyOf } from "./lock-table.ts";
import type { Member, Place } from "./places.ts";
import { placeKey } from "./places.ts";
import { Refusal } from "./refusal.ts";
import type { Check } from "./store.ts";
import { refuseInDropBox, type Store, touchedByRemoving } from "./store.ts";

export interface RelocationOrder {
  readonly from: Address;
  readonly to: Address;
  readonly overwrite: boolean;
  /** False to copy a folder without what it holds. */
  readonly isDeep: boolean;
  /** The time to give a copied file. */
  readonly modifiedMs: number | undefined;
  readonly check: Check;
}

type Source = Pick<Place, "root" | "names" | "path"> & { readonly found: Found };

/** One copy or move. Each returns whether the goal's name was free. */
export class Relocation {
  private readonly store: Store;
  private readonly order: RelocationOrder;
  private readonly changes: FileChanges;

  constructor(store: Store, order: RelocationOrder) {
    this.store = store;
    this.order = order;
    this.changes = store.context.platform.changes;
  }

  async copy(): Promise<boolean> {
    const { root } = this.order.from;
    const names = await spellingOnDisk(root, this.order.from.names);
    const found = await root.find(names);
    if ("status" in found) throw new Refusal(found.status, "There is nothing to copy at this address.");
    return this.copyFrom({ root, names, found, path: found.realPath }, undefined);
  }

  async move(): Promise<boolean> {
    const { store, order, changes } = this;
    const source = await store.places.existing(order.from);
    refuseInDropBox(source);
    const goal = await this.locateGoal(source, true);
    const isLink = (await changes.inspect(source.path))?.kind === "link";
    if (isLink && (goal.found !== undefined || goal.parent.realPath !== source.parent.realPath))
      throw new Refusal(403, "A link can only get a new name in its own folder. Elsewhere it could lead anywhere.");
    const members = (await store.isRealFolder(source))
      ? await store.places.contents(source.root, source.found, "move", goal)
      : [];
    // The sweep would not find an unfinished upload under its folder's new name.
    const removeDrafts = (): Promise<unknown> =>
      Promise.all(
        members
          .filter(({ kind }) => kind === "draft")
          .map(({ below }) => changes.removeAll(this.join(goal.path, below))),
      );
    try {
      const isNew = await this.install(source.path, source, source);
      await removeDrafts();
      await store.properties.move(source.path, goal.path);
      await store.context.tables.locks.removeWithin(keyOf(source.path));
      await changes.sync(source.parent.realPath);
      return isNew;
    } catch (error) {
      if (errorCode(error) !== "EXDEV") throw error;
    }
    const before = await this.versionOf(source);
    const isNew = await this.copyFrom(source, source);
    await store.remove(order.from, async () => {
      if ((await this.versionOf(source)) !== before)
        throw new Refusal(409, "This changed while it was being copied to the other disk, so both copies are kept.");
    });
    return isNew;
  }

  /** A text that changes if anything in the source does. */
  private async versionOf(source: Place & Source): Promise<string> {
    const { store } = this;
    const members = (await store.isRealFolder(source))
      ? await store.places.contents(source.root, source.found, "remove")
      : [];
    const versions: string[] = [];
    for (const { below } of [{ below: [] }, ...members]) {
      const info = await this.changes.inspect(this.join(source.path, below));
      versions.push(`${below.join("/")} ${info && versionTag(info)}`);
    }
    return versions.sort().join("\n");
  }

  /** `leaving` is the source of a move to another disk, whose files keep their times. */
  private async copyFrom(source: Source, leaving: Place | undefined): Promise<boolean> {
    const { store, changes } = this;
    const goal = await this.locateGoal(source, false);
    await this.order.check({ ...goal, ...source }, touchedByRemoving(goal));
    const { root, found } = source;
    const isFolder = found.info.kind === "directory";
    const inside = isFolder && this.order.isDeep ? await store.places.contents(root, found, "copy", goal) : [];
    const members: Member[] = [
      { below: [], kind: isFolder ? "directory" : "file" },
      ...inside.filter(({ kind }) => kind !== "draft"),
    ];
    const isNew = await store.drafts.withDraft(goal.parent.realPath, async (draft) => {
      for (const { below, kind } of members) {
        const [from, to] = [this.join(found.realPath, below), this.join(draft, below)];
        await (kind === "file" ? changes.copyFile(from, to) : changes.makeFolder(to));
        if (leaving && kind === "file")
          await changes.setModified(to, (await store.context.platform.files.stat(from)).modifiedMs);
      }
      if (!isFolder && this.order.modifiedMs !== undefined) await changes.setModified(draft, this.order.modifiedMs);
      for (const { below, kind } of members) {
        if (kind === "directory") await changes.copyRights(this.join(found.realPath, below), this.join(draft, below));
        await changes.sync(this.join(draft, below));
      }
      return this.install(draft, source, leaving);
    });
    await store.properties.removeWithin(goal.path);
    for (const { below } of (await store.properties.existWithin(found.realPath)) ? members : [])
      await store.properties.write(
        this.join(goal.path, below),
        await store.properties.read(this.join(found.realPath, below)),
      );
    return isNew;
  }

  /** Renames `path` to the goal, in place of what is there. */
  private async install(path: string, source: Source, leaving: Place | undefined): Promise<boolean> {
    const { store, order, changes } = this;
    const first = await this.locateGoal(source, leaving !== undefined);
    await store.checkRemovable(first);
    return store.drafts.withDraft(first.parent.realPath, async (bin) => {
      const goal = await store.inTurn(order.to, async () => {
        const goal = await this.locateGoal(source, leaving !== undefined);
        const now = await source.root.find(source.names);
        const target = { ...goal, ...source, found: "info" in now ? now : undefined };
        await order.check(target, leaving === undefined ? touchedByRemoving(goal) : touchedByRemoving(leaving, goal));
        // A rename replaces a file by a file in one step. Anything else has to make way first.
        const isInTheWay =
          goal.found !== undefined && (goal.found.info.kind !== "file" || source.found.info.kind !== "file");
        if (isInTheWay) await changes.rename(goal.path, bin);
        else if (goal.found !== undefined) await changes.copyRights(goal.found.realPath, path).catch(() => {});
        await changes.rename(path, goal.path).catch(async (error: unknown) => {
          if (isInTheWay) await changes.rename(bin, goal.path);
          throw error;
        });
        return goal;
      });
      await changes.sync(goal.parent.realPath);
      return goal.found === undefined;
    });
  }

  private async locateGoal(source: Source, isMove: boolean): Promise<Place> {
    const { store, order } = this;
    const goal = await store.places.locate(order.to, source.found.info.kind === "directory" ? "directory" : "file");
    const [from, to] = [keyOf(source.found.realPath), placeKey(goal)];
    const isRespelt = isMove && source.path !== goal.path && foldName(source.path) === foldName(goal.path);
    // On a disk that ignores case, the new spelling finds the source itself.
    if (isRespelt && !(await store.context.platform.files.list(goal.parent.realPath)).includes(goal.names.at(-1) ?? ""))
      return { ...goal, found: undefined };
    const [outer = "", inner = ""] = [from, to].sort((a, b) => a.length - b.length);
    if (inner.startsWith(outer) || (await this.isOtherSpelling(outer, inner)))
      throw new Refusal(403, "The source and the destination are the same, or one lies inside the other.");
    if (goal.found !== undefined && !order.overwrite) throw new Refusal(412, "Something has that name already.");
    refuseInDropBox(goal);
    return goal;
  }

  /** Whether `inner` reaches `outer` under another spelling, as it can on a disk that ignores case. */
  private async isOtherSpelling(outer: string, inner: string): Promise<boolean> {
    const { files } = this.store.context.platform;
    if (!foldName(inner).startsWith(foldName(outer))) return false;
    const spelt = inner.split("/", outer.split("/").length - 1).join("/");
    const [first, second] = await Promise.all(
      [outer.slice(0, -1), spelt].map((path) => files.stat(path).catch(() => undefined)),
    );
    // A FUSE file system may give each spelling an inode of its own.
    return first !== undefined && second !== undefined && sameVersion(first, { ...second, inode: first.inode });
  }

  private join(folder: string, below: readonly string[]): string {
    return [folder, ...below].join(this.store.context.platform.files.separator);
  }
}
