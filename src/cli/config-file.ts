import { lstat } from "node:fs/promises";
import { files } from "../adapters/node/files.ts";
import { type Loaded, loadConfigFile } from "../core/config/load.ts";
import { errorCode } from "../core/errors.ts";
import { UsageError } from "./arguments.ts";

export const DEFAULT_FILE = "config.json";

/** Loads the file that `--config` names, or else ./config.json if there is one. */
export async function findConfig(flag: string | undefined, reader = files): Promise<Loaded | undefined> {
  if (flag === "") throw new UsageError("--config needs the path of a file");
  if (flag === undefined && (await isAbsent(DEFAULT_FILE))) return undefined;
  return loadConfigFile(reader, flag ?? DEFAULT_FILE);
}

/** As `findConfig`, for a command that is of no use without one. */
export async function requireConfig(flag: string | undefined): Promise<Loaded & { readonly file: string }> {
  const loaded = await findConfig(flag);
  if (loaded?.settings.file !== undefined) return { ...loaded, file: loaded.settings.file };
  throw new UsageError("There is no config.json in this folder. Name one with --config FILE, or run `portico init`.");
}

// A broken link or an unreadable file is an error: serving the folder instead would be a surprise.
async function isAbsent(name: string): Promise<boolean> {
  return lstat(name).then(
    () => false,
    (error: unknown) => errorCode(error) === "ENOENT",
  );
}
