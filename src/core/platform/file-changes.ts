import type { FileInfo, WritableFile } from "./files.ts";

export interface Space {
  readonly available: number;
  readonly used: number;
}

/** What writing to a web root needs beyond `Files`. Failures carry the system's `code`. */
export interface FileChanges {
  /** Does not follow a link. Undefined if nothing is there. */
  inspect(path: string): Promise<FileInfo | undefined>;
  mayWrite(path: string): Promise<boolean>;
  /** Opens a file that exists. */
  openForWriting(path: string): Promise<WritableFile>;
  /** Neither atomic nor durable. It makes the parents, for this user alone. */
  writeNote(path: string, text: string): Promise<void>;
  /** Fails if the parent is missing, or the name is taken. */
  makeFolder(path: string): Promise<void>;
  copyFile(from: string, to: string): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /** A folder goes with all that it holds, and a missing path is fine. Links are not followed. */
  removeAll(path: string): Promise<void>;
  /** Gives `path` the mode of `model`, and its owner too, as far as the system allows. */
  copyRights(model: string, path: string): Promise<void>;
  setModified(path: string, ms: number): Promise<void>;
  /** Waits until a file's content, or a folder's names, are on the disk. */
  sync(path: string): Promise<void>;
  /** Undefined where the system can't say. */
  space(path: string): Promise<Space | undefined>;
}
