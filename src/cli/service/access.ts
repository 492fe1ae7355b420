// Whether another user could open a path. It goes by owners and modes, so it doesn't know of ACLs.
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import paths from "node:path";

export const MAY = { read: 4, write: 2, enter: 1 } as const;

export interface Account {
  readonly uid: number;
  readonly groups: readonly number[];
}

/** A user that systemd makes up at each start, and that therefore owns nothing. */
export const DYNAMIC_ACCOUNT: Account = { uid: -1, groups: [] };

export function findAccount(name: string): Account | undefined {
  const ask = (flag: string): number[] =>
    spawnSync("id", [flag, "--", name], { encoding: "utf8" }).stdout?.match(/\d+/g)?.map(Number) ?? [];
  const [uid] = ask("-u");
  return uid === undefined ? undefined : { uid, groups: ask("-G") };
}

/** Follows links. A path that doesn't exist stays as it is. */
export function realPathOf(path: string): string {
  try {
    return fs.realpathSync(path);
  } catch {
    return path;
  }
}

/** False for a path that doesn't exist. */
function refuses({ uid, groups }: Account, path: string, rights: number): boolean {
  if (!fs.existsSync(path)) return false;
  const stats = fs.statSync(path);
  const shift = stats.uid === uid ? 6 : groups.includes(stats.gid) ? 3 : 0;
  return ((stats.mode >> shift) & rights) !== rights;
}

function foldersAbove(path: string): string[] {
  const parent = paths.dirname(path);
  return parent === path ? [] : [...foldersAbove(parent), parent];
}

/** The first folder on the way that the account can't enter, or else the path itself if it lacks `rights` there. */
export function obstacleTo(account: Account, path: string, rights: number): string | undefined {
  const way = [path, realPathOf(path)].flatMap(foldersAbove);
  return (
    way.find((folder) => refuses(account, folder, MAY.enter)) ?? (refuses(account, path, rights) ? path : undefined)
  );
}
