// `fs.rm` would empty a drive that is mounted inside a folder, so removal is written out here.

import fs from "node:fs";
import paths from "node:path";
import { codedError, errorCode } from "../../core/errors.ts";
import { listFolder, nativePath } from "./native-path.ts";

const { promises } = fs;
const AT_ONCE = 32;

function unlessMissing(error: unknown): undefined {
  if (errorCode(error) !== "ENOENT" && errorCode(error) !== "ENOTDIR") throw error;
}

export function lstatIfThere(path: string): Promise<fs.Stats | undefined> {
  return promises.lstat(nativePath(path)).catch(unlessMissing);
}

export async function removeIfEmpty(folder: string): Promise<boolean> {
  try {
    await promises.rmdir(nativePath(folder));
  } catch (error) {
    if (errorCode(error) === "ENOTEMPTY" || errorCode(error) === "EEXIST") return false;
    if (errorCode(error) !== "ENOENT") throw error;
  }
  return true;
}

async function remove(path: string, stats: fs.Stats | undefined, device: number): Promise<void> {
  if (stats === undefined) return;
  if (!stats.isDirectory()) return promises.unlink(nativePath(path)).catch(unlessMissing);
  if (stats.dev !== device) throw codedError("EBUSY", `another disk is mounted at ${path}`);
  // A mount point fails here with EBUSY, before it is entered. That covers a bind mount, whose device is the same.
  if (await removeIfEmpty(path)) return;
  // The copy of a read-only folder is read-only too.
  if ((stats.mode & 0o700) !== 0o700) await promises.chmod(nativePath(path), 0o700).catch(() => {});
  const inside = ((await listFolder(path).catch(unlessMissing)) ?? []).map((name) => path + paths.sep + name);
  for (let at = 0; at < inside.length; at += AT_ONCE) {
    const batch = inside.slice(at, at + AT_ONCE);
    const found = await Promise.all(batch.map(lstatIfThere));
    const step = (isFolder: boolean) => batch.filter((_, index) => found[index]?.isDirectory() === isFolder);
    await Promise.all(step(false).map((each) => promises.unlink(nativePath(each)).catch(unlessMissing)));
    for (const each of step(true)) await remove(each, found[batch.indexOf(each)], device);
  }
  await promises.rmdir(nativePath(path)).catch(unlessMissing);
}

export async function removeAll(path: string): Promise<void> {
  const stats = await lstatIfThere(path);
  await remove(path, stats, stats?.isDirectory() ? (await promises.stat(nativePath(paths.dirname(path)))).dev : 0);
}
