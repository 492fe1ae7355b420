import { errorCode } from "../errors.ts";
import { spellingOnDisk } from "../files/lookup.ts";
import type { Found } from "../files/web-root.ts";
import { type FileChanges, type Inspected, type Rights, SETGID, STICKY } from "../platform/file-changes.ts";
import { foldName } from "../text/file-names.ts";
import { type Address, joinPath } from "./context.ts";
import { holds, Mounts } from "./mounts.ts";
import { FINDER_FILE, type Occupied, type Place, planned } from "./places.ts";
import { BAD_NAME, Refusal, unfitName } from "./refusal.ts";
import { type Check, contentPath, refuseInDropBox, type Store, touchedByRemoving } from "./store.ts";
import type { Transaction } from "./transaction.ts";
import { authorize, type Member, type Survey, sizeOf } from "./trees.ts";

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

type Source = Pick<Occupied, "root" | "names" | "path" | "found">;

/** A fingerprint that changes when a member is added, removed or modified. */
function versionOf(members: readonly Member[]): string {
  const marksOf = ({ below, info }: Member) =>
    JSON.stringify([below, info.kind === "directory" || [info.size, info.modifiedMs, info.changedMs]]);
  return members
    .filter(({ own }) => own !== "draft")
    .map(marksOf)
    .sort()
    .join();
}

/** One COPY or MOVE. Both return true if the destination did not exist. */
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
    const { store, order, changes } = this;
    const plan = async (): Promise<[Source, Place]> => {
      const { root, names: given } = store.current(order.from);
      const names = await spellingOnDisk(root, given);
      const found = await root.find(names);
      if ("status" in found)
        throw new Refusal(found.status, "There is nothing to copy at this address.", { note: found.note ?? "" });
      const source = { root, names, found, path: found.realPath };
      const goal = await this.locateGoal(source, false);
      await order.check({ ...goal, ...source }, touchedByRemoving(goal));
      // As with PUT, a file is written through a link.
      const isFileOnFile = found.info.kind === "file" && goal.found?.info.kind === "file";
      return [source, isFileOnFile ? { ...goal, path: contentPath(goal) } : goal];
    };
    const [source, first] = await plan();
    const top = order.isDeep ? undefined : await changes.inspect(source.path);
    const members = top === undefined ? await this.membersOf("copy", source, first) : [{ below: [], info: top }];
    for (const { info, own } of members) if (info.kind === "file" && own === undefined) store.checkSize(info.size);
    return this.withCopy(source, first, members, false, async (draft) => {
      const modifiedMs = source.found.info.kind === "file" ? order.modifiedMs : undefined;
      if (modifiedMs !== undefined) await changes.setModified(draft, modifiedMs);
      return store.transact([first.path], async (transaction) => {
        const [now, goal] = await plan();
        transaction.assertHeld(goal.path);
        // A reload may have hidden something meanwhile, at either end.
        if (order.isDeep && (now.root !== source.root || goal.root !== first.root))
          await this.membersOf("copy", now, goal);
        await store.install(transaction, draft, goal, { isDraft: true, modifiedMs });
        transaction.onCommit(() => this.copyProperties(source.path, goal.path, members));
        return goal.found === undefined;
      });
    });
  }

  async move(): Promise<boolean> {
    const { store } = this;
    const [source, goal] = await this.planMove();
    const isInPlace = goal.found?.info.kind === "file" && (await store.needsWriteInPlace(goal.path));
    try {
      if (!isInPlace && source.parent.info.device === goal.parent.info.device)
        return await store.transact([source.path, goal.path], (transaction) => this.rename(transaction));
    } catch (error) {
      // A rename can't cross two mounts of one disk, or the branches of a union mount.
      if (errorCode(error) !== "EXDEV") throw error;
    }
    return this.moveByCopying(source, goal);
  }

  private async rename(transaction: Transaction): Promise<boolean> {
    const { store } = this;
    const [source, goal] = await this.planMove(transaction);
    const members = await this.membersOf("move", source, goal);
    await store.admit(goal, goal.path);
    let from = source.path;
    // On Linux, renaming between two spellings of one name, or two hard links to one file, is a no-op.
    const { kind, links } = source.found.info;
    if (foldName(from) === foldName(goal.path) || (goal.found !== undefined && kind === "file" && links > 1)) {
      from = await transaction.aside(source.path);
      await transaction.rename(source.path, from);
    }
    await store.install(transaction, from, goal, { isDraft: false });
    store.follow(transaction, source.path, goal.path, members);
    return goal.found === undefined;
  }

  private async moveByCopying(first: Occupied, firstGoal: Place): Promise<boolean> {
    const { store, changes } = this;
    const copied = await this.membersOf("remove", first, firstGoal);
    if (copied.some(({ own }) => own === "trash"))
      throw new Refusal(403, "This folder holds a trash, which can't move to another disk. Empty its trash first.");
    return this.withCopy(first, firstGoal, copied, true, (draft) =>
      store.transact([first.path, firstGoal.path], async (transaction) => {
        const [source, goal] = await this.planMove(transaction);
        if (versionOf(await this.membersOf("remove", source, goal)) !== versionOf(copied))
          throw new Refusal(409, "This changed while it was being copied to the other disk, so it was not moved.");
        // Move the source aside first: if the destination is the same file by another mount, the rest fails.
        await transaction.rename(source.path, await transaction.aside(source.path));
        const { modifiedMs } = source.found.info;
        await store.install(transaction, draft, goal, { isDraft: true, isUndoable: true, modifiedMs });
        // The source is removed only once its copy would survive a power cut.
        await changes.sync(goal.parent.realPath);
        store.follow(transaction, source.path, goal.path, []);
        return goal.found === undefined;
      }),
    );
  }

  /** Copies to a draft beside the destination, and calls `use` with it. */
  private async withCopy(
    source: Source,
    goal: Place,
    all: readonly Member[],
    isMove: boolean,
    use: (draft: string) => Promise<boolean>,
  ): Promise<boolean> {
    const { store } = this;
    const members = all.filter(({ own }) => own === undefined);
    const folder = await store.admit(goal, goal.path);
    const { found } = goal;
    // Checked again at commit; checking now avoids a long copy that is bound to fail.
    if (found !== undefined && (found.info.kind !== "file" || source.found.info.kind !== "file"))
      await store.removable({ ...goal, found });
    return store.drafts.withDraft(folder, async (draft) => {
      await store.room.holding(draft, sizeOf(members), () => copyMembers(store, source.path, draft, members, isMove));
      return use(draft);
    });
  }

  private async planMove(transaction?: Transaction): Promise<[Occupied, Place]> {
    const { store, order, changes } = this;
    const source = await store.places.existing(store.current(order.from));
    refuseInDropBox(source);
    const goal = await this.locateGoal(source, true);
    transaction?.assertHeld(source.path, goal.path);
    const isLink = (await changes.inspect(source.path))?.kind === "link";
    if (isLink && (goal.found !== undefined || goal.parent.realPath !== source.parent.realPath))
      throw new Refusal(403, "A link can only get a new name in its own folder. Elsewhere it could lead anywhere.");
    await order.check(source, touchedByRemoving(source, goal));
    return [source, goal];
  }

  private async membersOf(use: Survey["use"], source: Source, goal: Place): Promise<Member[]> {
    const found = planned(this.store.context, goal.parent, goal.names.at(-1) ?? "", "directory");
    const members = await this.store.trees.members({
      use,
      path: source.path,
      from: source,
      to: { root: goal.root, found },
    });
    await authorize({ ...source, permits: this.order.from.permits }, use === "copy" ? "GET" : "MOVE", members);
    await authorize(goal, "PUT", members);
    return members;
  }

  private async locateGoal(source: Source, isMove: boolean): Promise<Place> {
    const { store, order } = this;
    const { platform } = store.context;
    const isFolder = source.found.info.kind === "directory";
    const goal = await store.places.locate(store.current(order.to), isFolder ? "directory" : "file");
    await authorize(goal, "PUT", [{ below: [], info: source.found.info }]);
    const isRespelt =
      isMove && source.names.at(-1) !== goal.names.at(-1) && foldName(source.path) === foldName(goal.path);
    // On a disk that ignores case, the new spelling finds the source itself.
    if (isRespelt && (await holds(platform, source.path, goal.path))) return { ...goal, found: undefined };
    if (await this.overlap(source.found.realPath, contentPath(goal)))
      throw new Refusal(403, "The source and the destination are the same, or one lies inside the other.");
    if (goal.found !== undefined && !order.overwrite) throw new Refusal(412, "Something has that name already.");
    refuseInDropBox(goal);
    if (!isFolder) await this.checkGoalOfFile(goal.found);
    return goal;
  }

  /** RFC 4918 lets a file replace a folder, but clients usually mean "into it". So only an empty one is replaced. */
  private async checkGoalOfFile(found: Found | undefined): Promise<void> {
    const isFolder = found?.info.kind === "directory";
    const inside = isFolder ? await this.store.context.platform.files.list(found.realPath) : [];
    if (isFolder ? inside.some((name) => !FINDER_FILE.test(name)) : this.order.to.target.endsWith("/"))
      throw new Refusal(403, "The destination names a folder. To put a file into it, add the file's name.");
  }

  private async overlap(first: string, second: string): Promise<boolean> {
    const { platform } = this.store.context;
    const mounts = await Mounts.read(platform);
    const [one, other] = [mounts.originOf(first), mounts.originOf(second)];
    if (one.startsWith(other) || other.startsWith(one)) return true;
    return (await holds(platform, first, second)) || holds(platform, second, first);
  }

  private async copyProperties(from: string, to: string, members: readonly Member[]): Promise<void> {
    const { properties, context } = this.store;
    await properties.removeWithin(to);
    for (const { below } of (await properties.existWithin(from)) ? members : [])
      await properties.write(joinPath(context, to, below), await properties.read(joinPath(context, from, below)));
  }
}

/** As `cp` gives them: no setuid, and the group of a setgid folder. */
function rightsOfCopy(info: Inspected, folder: Inspected | undefined): Rights {
  const isFolder = info.kind === "directory";
  const mode = info.mode & (isFolder ? SETGID | STICKY | 0o777 : 0o777);
  if (folder === undefined || (folder.mode & SETGID) === 0) return { ...info, mode };
  return { owner: info.owner, group: folder.group, mode: isFolder ? mode | SETGID : mode };
}

/** Names the member that the other disk can't hold. */
function explain(error: unknown, { below, info }: Member): unknown {
  const [code, name] = [errorCode(error), below.join("/")];
  if (info.kind === "link" && code === "ENOTSUP")
    return new Refusal(403, `The other disk can't hold links, and “${name}” is one. Nothing was moved.`);
  if (name !== "" && code === "EEXIST")
    return new Refusal(403, `The other disk ignores case, so “${name}” would replace another name in its folder.`);
  return name !== "" && BAD_NAME.test(code) ? unfitName(name) : error;
}

/**
 * Copies the members of `from` to `draft`, and syncs them. For a move they also keep their times, extended attributes,
 * and the hard links among them.
 */
async function copyMembers(
  store: Store,
  from: string,
  draft: string,
  members: readonly Member[],
  isMove: boolean,
): Promise<void> {
  const { context } = store;
  const { changes, files } = context.platform;
  const folder = files.resolve(draft, "..");
  const linked = new Map<string, string>();
  const copy = async ({ below, info }: Member): Promise<void> => {
    const [source, target] = [joinPath(context, from, below), joinPath(context, draft, below)];
    if (info.kind === "directory") return changes.makeFolder(target, (info.mode & 0o777) | 0o700);
    if (info.kind === "link") return changes.copyLink(source, target);
    const identity = isMove && info.links > 1 && Number.isSafeInteger(info.inode) ? `${info.device} ${info.inode}` : "";
    const first = linked.get(identity);
    const copyFile = (): Promise<void> =>
      changes.copyFile(source, target).catch(async (error: unknown) => {
        if (errorCode(error) !== "EEXIST") await changes.removeAll(target).catch(() => {});
        throw error;
      });
    // Not every disk has hard links.
    await (first === undefined ? copyFile() : changes.hardLink(first, target).catch(copyFile));
    if (identity !== "") linked.set(identity, target);
  };
  for (const member of members)
    await store.room
      .evicting(folder, member.info.size, () => copy(member))
      .catch(async (error: unknown) => {
        const isGone = (await changes.inspect(joinPath(context, from, member.below))) === undefined;
        throw isGone ? error : explain(error, member);
      });
  const parent = await changes.inspect(folder);
  // Children first, as a folder may be read-only, and writing in it would change its time.
  for (const { below, info } of members.toReversed()) {
    const target = joinPath(context, draft, below);
    const attributes = isMove ? await changes.readAttributes(joinPath(context, from, below)) : new Map();
    if (attributes.size > 0 && (info.mode & 0o200) === 0) await changes.setRights(target, { ...info, mode: 0o700 });
    if (isMove) await changes.setModified(target, info.modifiedMs);
    await store.setRights(target, isMove ? info : rightsOfCopy(info, parent), attributes);
    if (info.kind !== "link") await changes.sync(target);
  }
}
