import type { Mount } from "../platform/file-changes.ts";
import { sameVersion } from "../platform/files.ts";
import { foldName } from "../text/file-names.ts";
import type { WritingContext } from "./context.ts";
import { keyOf } from "./lock-table.ts";

type Platform = WritingContext["platform"];

/** The mounts at one moment. A bind mount has its parent's device number, so only this table shows it. */
export class Mounts {
  private readonly platform: Platform;
  private readonly all: readonly Mount[];

  private constructor(platform: Platform, all: readonly Mount[]) {
    this.platform = platform;
    this.all = all;
  }

  static async read(platform: Platform, maxAgeMs = 0): Promise<Mounts> {
    return new Mounts(platform, await platform.changes.mounts(maxAgeMs));
  }

  /** The mount that a real path lies on. */
  of(path: string): Mount | undefined {
    const key = keyOf(path);
    let found: Mount | undefined;
    for (const mount of this.all)
      if (key.startsWith(keyOf(mount.point)) && mount.point.length >= (found?.point.length ?? 0)) found = mount;
    return found;
  }

  /** A key that is the same whichever mount the path is reached through. */
  originOf(path: string): string {
    const mount = this.of(path);
    return mount === undefined ? keyOf(path) : keyOf(mount.origin) + keyOf(path).slice(keyOf(mount.point).length);
  }

  /** A mount point that is this path, or lies inside it. */
  async within(path: string): Promise<string | undefined> {
    for (const { point } of this.all) if (await holds(this.platform, path, point)) return point;
    return undefined;
  }
}

/** Whether `inner` is `outer` or lies inside it, under any spelling that the disk takes for the same. */
export async function holds({ files }: Platform, outer: string, inner: string): Promise<boolean> {
  const [outerKey, innerKey] = [keyOf(outer), keyOf(inner)];
  if (innerKey.startsWith(outerKey)) return true;
  if (!foldName(innerKey).startsWith(foldName(outerKey))) return false;
  const spelt = innerKey.split("/", outerKey.split("/").length - 1).join("/");
  const [first, second] = await Promise.all([outer, spelt].map((path) => files.stat(path).catch(() => undefined)));
  // A FUSE file system may give each spelling an inode of its own.
  if (first === undefined || second === undefined || !sameVersion(first, { ...second, inode: first.inode }))
    return false;
  // Two files created at the same instant also match, but then their folder lists both names.
  const [outerNames, innerNames] = [outerKey.split("/"), spelt.split("/")];
  const at = outerNames.findIndex((name, index) => name !== innerNames[index]);
  const listed = await files.list(`${outerNames.slice(0, at).join("/")}/`);
  return ![outerNames, innerNames].every((names) => listed.includes(names[at] ?? ""));
}
