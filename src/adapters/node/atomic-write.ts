import fs from "node:fs";
import paths from "node:path";
import { errorCode } from "../../core/errors.ts";
import { removeAll } from "./remove.ts";
import { rename } from "./rename.ts";

/** How FAT, exFAT, SMB, FUSE and Android refuse a hard link. */
const NO_HARD_LINKS = ["EPERM", "EACCES", "ENOTSUP", "EOPNOTSUPP", "ENOSYS", "EINVAL", "EISDIR", "EXDEV", "EMLINK"];
const CLAIM_ATTEMPTS = 8;

const ignore = (): void => {};

async function writeDurably(path: string, text: string, mode: number): Promise<void> {
  const handle = await fs.promises.open(path, "wx", mode);
  try {
    // Undoes the umask. Some file systems have no modes.
    await handle.chmod(mode).catch(ignore);
    await handle.writeFile(text);
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/** Gives `publish` a temporary name beside `path`, and removes whatever is left under it. */
async function withDraft<Result>(path: string, publish: (draft: string) => Promise<Result>): Promise<Result> {
  const draft = `${path}.${crypto.randomUUID()}.tmp`;
  try {
    return await publish(draft);
  } finally {
    await removeAll(draft).catch(ignore);
    await syncFolder(paths.dirname(path));
  }
}

/** Makes the new name durable, where the platform can sync a folder at all. */
async function syncFolder(folder: string): Promise<void> {
  const handle = await fs.promises.open(folder, "r").catch(() => undefined);
  await handle?.sync().catch(ignore);
  await handle?.close();
}

function unlessMissing(error: unknown): undefined {
  if (errorCode(error) !== "ENOENT") throw error;
}

async function exists(path: string): Promise<boolean> {
  return (await fs.promises.lstat(path).catch(unlessMissing)) !== undefined;
}

export function replaceAtomically(path: string, text: string, mode: number): Promise<void> {
  return withDraft(path, async (draft) => {
    await writeDurably(draft, text, mode);
    await rename(draft, path);
  });
}

export async function createAtomically(path: string, text: string, mode: number): Promise<boolean> {
  const created = await withDraft(path, async (draft) => {
    await writeDurably(draft, text, mode);
    try {
      // Unlike a rename, a hard link fails when the name is taken.
      await fs.promises.link(draft, path);
      return true;
    } catch (error) {
      if (errorCode(error) === "EEXIST") return false;
      if (!NO_HARD_LINKS.includes(errorCode(error))) throw error;
      return undefined;
    }
  });
  return created ?? createByClaim(path, text, mode);
}

/**
 * Renaming a folder onto one that is not empty fails, so `<path>.claim` holds
 * one finished file at a time. It can't go stale: any process that finds a claim completes it.
 */
async function createByClaim(path: string, text: string, mode: number): Promise<boolean> {
  if (await exists(path)) return false;
  const claim = `${path}.claim`;
  return withDraft(path, async (draft) => {
    await fs.promises.mkdir(draft, { mode: 0o700 });
    await writeDurably(paths.join(draft, crypto.randomUUID()), text, mode);
    for (let attempt = 1; !(await exists(path)); attempt++) {
      await rename(draft, claim).catch((error: unknown) => {
        if (attempt >= CLAIM_ATTEMPTS) throw error;
      });
      await settleClaim(claim, path);
    }
    return (await fs.promises.readFile(path, "utf8")) === text;
  });
}

async function settleClaim(claim: string, path: string): Promise<void> {
  // Listing comes before the check: while the listed file stays in the claim, no other can reach `path`.
  for (const name of (await fs.promises.readdir(claim).catch(unlessMissing)) ?? []) {
    const file = paths.join(claim, name);
    if (await exists(path)) await fs.promises.unlink(file).catch(unlessMissing);
    else await rename(file, path).catch(unlessMissing);
  }
  await fs.promises.rmdir(claim).catch(ignore);
}
