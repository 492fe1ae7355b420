import { errorCode } from "../errors.ts";
import type { Inspected, Rights } from "../platform/file-changes.ts";
import { SETGID, STICKY } from "../platform/file-changes.ts";
import { joinPath } from "./context.ts";
import { BAD_NAME, Refusal, unfitName } from "./refusal.ts";
import type { Store } from "./store.ts";
import type { Member } from "./trees.ts";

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
export async function copyMembers(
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
