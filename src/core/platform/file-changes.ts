import type { FileInfo, WritableFile } from "./files.ts";

export interface Space {
  readonly available: number;
  readonly used: number;
}

export const SETGID = 0o2000;
export const STICKY = 0o1000;

export interface Rights {
  readonly owner: number;
  readonly group: number;
  /** The permission bits, with setuid, setgid and sticky. */
  readonly mode: number;
}

export interface Inspected extends FileInfo, Rights {}

/** Extended attributes, access control lists among them, by name. */
export type Attributes = ReadonlyMap<string, Uint8Array>;

export interface Mount {
  readonly point: string;
  /** The disk, and the folder on it that appears at `point`. Two mounts of one folder have the same origin. */
  readonly origin: string;
}

/** What writing to a web root needs beyond `Files`. Failures carry the system's `code`. */
export interface FileChanges {
  /** The user id of this process. Undefined on Windows. */
  readonly user: number | undefined;
  /** Whether this user may give a file to that group. */
  mayUseGroup(group: number): boolean;
  /** Whether this process may remove other users' files from a sticky folder, as root may unless it has dropped that right. */
  overridesSticky(): Promise<boolean>;
  /** Does not follow a link. Undefined if nothing is there. */
  inspect(path: string): Promise<Inspected | undefined>;
  /** Why the system would not let this user write it: no permission, an immutable file, or a read-only disk. */
  whyProtected(path: string): Promise<"EACCES" | "EPERM" | "EROFS" | undefined>;
  /** Opens a file that exists. */
  openForWriting(path: string): Promise<WritableFile>;
  /** Neither atomic nor durable. It makes the parents, for this user alone. */
  writeNote(path: string, text: string): Promise<void>;
  /** Fails if the parent is missing, or the name is taken. */
  makeFolder(path: string, mode?: number): Promise<void>;
  /** These three fail if the name `to` is taken. */
  copyFile(from: string, to: string): Promise<void>;
  copyLink(from: string, to: string): Promise<void>;
  hardLink(from: string, to: string): Promise<void>;
  /** Gives the existing file `to` the content of `from`, in place, and syncs it. */
  overwrite(from: string, to: string): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /** A folder goes with all that it holds, and a missing path is fine. It follows no link, and fails at a mount. */
  removeAll(path: string): Promise<void>;
  /** False if the folder holds something. */
  removeIfEmpty(folder: string): Promise<boolean>;
  /** As far as this user and the disk allow. A group that can't be set passes none of its access to another. */
  setRights(path: string, rights: Rights): Promise<void>;
  /** Empty where the runtime or the disk has none. */
  readAttributes(path: string): Promise<Attributes>;
  /** Leaves out those that the disk refuses. */
  writeAttributes(path: string, attributes: Attributes): Promise<void>;
  /** False if the disk keeps no times, or lets only the owner set them. It does not follow a link. */
  setModified(path: string, ms: number): Promise<boolean>;
  /** Waits until a file's content, or a folder's names, are on the disk. */
  sync(path: string): Promise<void>;
  /** Undefined where the system can't say. */
  space(path: string): Promise<Space | undefined>;
  /** In the order of mounting, as read at most `maxAgeMs` ago. Empty except on Linux. */
  mounts(maxAgeMs: number): Promise<readonly Mount[]>;
}
