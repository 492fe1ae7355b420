import fs from "node:fs";
import paths from "node:path";
import { errorCode } from "../../core/errors.ts";

/** Writes `text` beside `path`, lets `publish` put it in place, and leaves no draft behind. */
async function withDraft(path: string, text: string, mode: number, publish: (draft: string) => Promise<void>) {
  const draft = `${path}.${crypto.randomUUID()}.tmp`;
  try {
    const handle = await fs.promises.open(draft, "wx", mode);
    try {
      await handle.writeFile(text);
      await handle.sync();
    } finally {
      await handle.close();
    }
    await publish(draft);
  } finally {
    await fs.promises.unlink(draft).catch(() => {});
  }
  await syncFolder(paths.dirname(path));
}

/** Makes the new name durable, where the platform can sync a folder at all. */
async function syncFolder(folder: string): Promise<void> {
  const handle = await fs.promises.open(folder, "r").catch(() => undefined);
  await handle?.sync().catch(() => {});
  await handle?.close();
}

export function replaceAtomically(path: string, text: string, mode: number): Promise<void> {
  return withDraft(path, text, mode, (draft) => fs.promises.rename(draft, path));
}

export async function createAtomically(path: string, text: string, mode: number): Promise<boolean> {
  try {
    // Unlike a rename, a hard link fails when the name is taken.
    await withDraft(path, text, mode, (draft) => fs.promises.link(draft, path));
    return true;
  } catch (error) {
    if (errorCode(error) === "EEXIST") return false;
    throw error;
  }
}
