import fs from "node:fs/promises";
import path from "node:path";

/**
 * Lets `write` fill a staging folder, then renames each file into `outdir`. A failed build changes nothing,
 * nobody sees half a file, and a binary that is running keeps its old inode.
 */
export async function publish(outdir: string, write: (staging: string) => Promise<void>): Promise<void> {
  await fs.mkdir(outdir, { recursive: true });
  const staging = await fs.mkdtemp(path.join(outdir, ".staging-"));
  try {
    await write(staging);
    await moveFiles(staging, outdir);
  } finally {
    await fs.rm(staging, { recursive: true, force: true });
  }
}

async function moveFiles(from: string, to: string): Promise<void> {
  await fs.mkdir(to, { recursive: true });
  for (const entry of await fs.readdir(from, { withFileTypes: true })) {
    const move = entry.isDirectory() ? moveFiles : fs.rename;
    await move(path.join(from, entry.name), path.join(to, entry.name));
  }
}
