import { errorCode, errorText, PorticoError } from "../errors.ts";
import type { Files } from "../platform/files.ts";

export const DATA_FORMAT = 1;
const PRIVATE_FOLDER = 0o700;
export const PRIVATE_FILE = 0o600;
export const PUBLIC_FILE = 0o644;

const MAX_FILE_BYTES = 1 << 20;
const ANOTHER_FOLDER = "choose another folder with --data or PORTICO_DATA";

function dataError(action: string, path: string, cause: unknown): PorticoError {
  const fix = ["ENOSPC", "EDQUOT"].includes(errorCode(cause))
    ? "Free some space"
    : "Check that this user may read and write there";
  const message = `Cannot ${action} ${path} (${errorText(cause)}). ${fix}, or ${ANOTHER_FOLDER}.`;
  return new PorticoError("DATA", message, { cause });
}

/** Portico's own files, named relative to the folder with `/`. Every failure is a PorticoError. */
export class DataFolder {
  private readonly files: Files;
  private readonly folder: string;

  private constructor(files: Files, folder: string) {
    this.files = files;
    this.folder = folder;
  }

  /** Refuses a format that this release does not know, and writes nothing. */
  static async open(files: Files, folder: string): Promise<DataFolder> {
    const data = new DataFolder(files, folder);
    await data.checkFormat();
    return data;
  }

  /** Makes the folder and records its format, unless that is done. */
  async prepare(): Promise<void> {
    if (await this.checkFormat()) return;
    if (!(await this.create("format", `${DATA_FORMAT}\n`, PUBLIC_FILE))) await this.checkFormat();
  }

  path(name: string): string {
    return this.files.resolve(this.folder, name);
  }

  /** Undefined only when the file does not exist. */
  async read(name: string): Promise<string | undefined> {
    try {
      return new TextDecoder().decode(await this.files.read(this.path(name), MAX_FILE_BYTES));
    } catch (error) {
      if (errorCode(error) === "ENOENT") return undefined;
      throw dataError("read", this.path(name), error);
    }
  }

  async has(name: string): Promise<boolean> {
    try {
      await this.files.stat(this.path(name));
      return true;
    } catch (error) {
      if (errorCode(error) === "ENOENT") return false;
      throw dataError("read", this.path(name), error);
    }
  }

  /** Empty for a folder that can't be read. */
  list(folder: string): Promise<string[]> {
    return this.files.list(this.path(folder)).catch(() => []);
  }

  /** False if the file exists; it is then left alone. */
  create(name: string, text: string, mode: number): Promise<boolean> {
    return this.write(name, (path) => this.files.create(path, text, mode));
  }

  replace(name: string, text: string, mode: number): Promise<void> {
    return this.write(name, (path) => this.files.replace(path, text, mode));
  }

  /** For a file that does no harm if it stays. */
  async discard(name: string): Promise<void> {
    await this.files.remove(this.path(name)).catch(() => {});
  }

  private async write<Result>(name: string, action: (path: string) => Promise<Result>): Promise<Result> {
    const path = this.path(name);
    try {
      await this.files.makeFolder(this.files.resolve(path, ".."), PRIVATE_FOLDER);
      return await action(path);
    } catch (error) {
      throw dataError("write", path, error);
    }
  }

  /** False when no format is recorded yet. */
  private async checkFormat(): Promise<boolean> {
    const text = (await this.read("format"))?.trim();
    if (text === undefined) return false;
    if (!/^[1-9]\d{0,8}$/.test(text)) {
      const fix = `If this is Portico's data folder, write ${DATA_FORMAT} in that file; if not, ${ANOTHER_FOLDER}.`;
      throw new PorticoError("DATA", `${this.path("format")} does not hold a format number. ${fix}`);
    }
    if (Number(text) > DATA_FORMAT) {
      const cause = `The data folder ${this.folder} has format ${text}, from a newer Portico`;
      throw new PorticoError("DATA", `${cause}; this one reads format ${DATA_FORMAT}. Upgrade, or ${ANOTHER_FOLDER}.`);
    }
    return true;
  }
}
