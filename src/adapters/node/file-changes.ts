import fs from "node:fs";
import paths from "node:path";
import { errorCode } from "../../core/errors.ts";
import type { FileChanges } from "../../core/platform/file-changes.ts";
import { describe } from "./files.ts";
import { nativePath } from "./native-path.ts";
import { rename } from "./rename.ts";
import { openWritable } from "./writable-file.ts";

const { promises } = fs;
/** How systems say that they can't sync this kind of thing at all. */
const NO_SYNC = /^(?:EINVAL|ENOTSUP|EOPNOTSUPP|EISDIR|EPERM|EACCES|EBADF)$/;

const ignore = (): undefined => undefined;

async function sync(path: string): Promise<void> {
  try {
    // Windows syncs only what is open for writing.
    const handle = await promises.open(nativePath(path), paths.sep === "/" ? "r" : "r+");
    await handle.sync().finally(() => handle.close());
  } catch (error) {
    if (!NO_SYNC.test(errorCode(error))) throw error;
  }
}

export const fileChanges: FileChanges = {
  inspect: (path) =>
    promises.lstat(nativePath(path)).then(describe, (error: unknown) => {
      if (errorCode(error) !== "ENOENT" && errorCode(error) !== "ENOTDIR") throw error;
      return undefined;
    }),
  mayWrite: (path) =>
    promises.access(nativePath(path), fs.constants.W_OK).then(
      () => true,
      () => false,
    ),
  openForWriting: (path) => openWritable(path, "r+"),
  async writeNote(path, text) {
    await promises.mkdir(paths.dirname(path), { recursive: true, mode: 0o700 });
    await promises.writeFile(path, text, { mode: 0o600 });
  },
  makeFolder: (path) => promises.mkdir(nativePath(path)),
  copyFile: (from, to) => promises.copyFile(nativePath(from), nativePath(to), fs.constants.COPYFILE_FICLONE),
  rename: (from, to) => rename(nativePath(from), nativePath(to)),
  removeAll: (path) => promises.rm(nativePath(path), { recursive: true, force: true }),
  async copyRights(model, path) {
    const stats = await promises.stat(nativePath(model));
    const { mode, uid, gid } = stats;
    await promises.chown(nativePath(path), uid, gid).catch(ignore);
    // New content must not inherit setuid.
    await promises.chmod(nativePath(path), mode & (stats.isDirectory() ? 0o3777 : 0o777)).catch(ignore);
  },
  setModified: (path, ms) => promises.utimes(nativePath(path), new Date(), new Date(ms)),
  sync,
  async space(path) {
    const found = await promises.statfs(nativePath(path)).catch(ignore);
    if (found === undefined || !(found.blocks > 0)) return undefined;
    return { available: found.bavail * found.bsize, used: (found.blocks - found.bfree) * found.bsize };
  },
};
