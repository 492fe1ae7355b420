import { files } from "../adapters/node/files.ts";
import { versionTag } from "../core/platform/files.ts";

const POLL_MS = 300;
/** An editor may be half-way through; the file must hold still for this long. */
const SETTLE_MS = 60;

/** "" while there is no file. */
export function versionOf(file: string): Promise<string> {
  return files.stat(file).then(versionTag, () => "");
}

/**
 * Calls `onChange` after each save that `loaded` does not know of yet. Looking at the path sees every way of
 * saving (in place, by rename, through a link, on a network or bind mount), where file system events miss some.
 */
export async function watchConfig(file: string, loaded: () => string, onChange: () => void): Promise<never> {
  const pause = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));
  for (let seen = loaded(); ; ) {
    await pause(POLL_MS);
    const version = await versionOf(file);
    if (version === seen) continue;
    await pause(SETTLE_MS);
    if (version !== (await versionOf(file))) continue;
    seen = version;
    if (version !== loaded()) onChange();
  }
}
