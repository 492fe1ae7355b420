import { lstat } from "node:fs/promises";
import { files } from "../adapters/node/files.ts";
import { type Loaded, loadConfigFile } from "../core/config/load.ts";
import { errorCode } from "../core/errors.ts";
import { UsageError } from "./arguments.ts";

const DEFAULT_FILE = "config.json";

/** Loads the file that `--config` names, or else ./config.json if there is one. */
export async function findConfig(flag: string | undefined): Promise<Loaded | undefined> {
  if (flag === "") throw new UsageError("--config needs the path of a file");
  if (flag === undefined && (await isAbsent(DEFAULT_FILE))) return undefined;
  return loadConfigFile(files, flag ?? DEFAULT_FILE);
}

// A broken link or an unreadable file is an error: serving the folder instead would be a surprise.
async function isAbsent(name: string): Promise<boolean> {
  return lstat(name).then(
    () => false,
    (error: unknown) => errorCode(error) === "ENOENT",
  );
}
