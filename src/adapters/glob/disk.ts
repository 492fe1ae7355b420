import { Buffer } from "node:buffer";
import nodeFs from "node:fs";
import process from "node:process";
import type { Batch, Cursor, Disk, Listed, Outcome, Stats } from "../../core/platform/disk.ts";
import { nameFromBytes } from "../../core/text/file-names.ts";
import { nativePath } from "../node/native-path.ts";
import { type Calls, callsOf } from "./calls.ts";

const BATCH = 1024;
const SMALL_FOLDER_BYTES = 65536;
const TYPED = { withFileTypes: true } as const;
const DENO = (globalThis as { Deno?: { readDir(path: string): AsyncIterable<DenoEntry> } }).Deno;
const REPLACEMENT = "\ufffd";

interface DenoEntry {
  readonly name: string;
  readonly isFile: boolean;
  readonly isDirectory: boolean;
  readonly isSymlink: boolean;
}

export interface DiskOptions {
  readonly blocking: boolean;
  /** Reads a large folder in pieces, at the price of one more call for each folder. */
  readonly piecemeal: boolean;
  readonly fs: object | undefined;
}

function then<From, To>(outcome: Outcome<From>, next: (value: From) => Outcome<To>): Outcome<To> {
  if (outcome instanceof Promise) return outcome.then((value) => (value instanceof Error ? value : next(value)));
  return outcome instanceof Error ? outcome : next(outcome);
}

function isMangled({ name }: Listed): boolean {
  return name.includes(REPLACEMENT);
}

class NodeDisk implements Disk {
  readonly lookahead: number;
  private readonly call: Calls;
  private readonly piecemeal: boolean;
  /** Calls go to `node:fs` itself, and don't block. */
  private readonly isDirect: boolean;

  constructor({ blocking, piecemeal, fs }: DiskOptions) {
    this.lookahead = blocking ? 0 : piecemeal ? 8 : 8192;
    this.call = callsOf(fs, blocking);
    this.isDirect = fs === undefined && !blocking;
    this.piecemeal = piecemeal && fs === undefined;
  }

  list(folder: string): Outcome<Batch> {
    if (!this.piecemeal) return this.listWhole(folder);
    // Most file systems give a folder a size that grows with its names.
    return then(this.stat(folder), ({ size }) => {
      if (size > 0 && size <= SMALL_FOLDER_BYTES) return this.listWhole(folder);
      if (DENO !== undefined && this.lookahead > 0) return denoCursor(DENO.readDir(folder)).read();
      return then(this.call<nodeFs.Dir>("opendir", nativePath(folder), { bufferSize: BATCH }), (dir) =>
        this.cursor(folder, dir).read(),
      );
    });
  }

  lstat(path: string): Outcome<Stats> {
    return this.call("lstat", nativePath(path));
  }

  stat(path: string): Outcome<Stats> {
    return this.call("stat", nativePath(path));
  }

  realPath(path: string): Outcome<string> {
    return then(this.call<Buffer | string>("realpath", nativePath(path), { encoding: "buffer" }), (real) => {
      const text = typeof real === "string" ? real : nameFromBytes(real);
      return process.platform === "win32" ? text.replaceAll("\\", "/") : text;
    });
  }

  private listWhole(folder: string): Outcome<Batch> {
    const path = nativePath(folder.length > 3 ? folder.slice(0, -1) : folder);
    const batchOf = (entries: Listed[]): Outcome<Batch> =>
      entries.some(isMangled)
        ? then(this.rawEntries(folder), (raw) => ({
            entries: [...entries.filter((each) => !isMangled(each)), ...raw],
            rest: undefined,
          }))
        : { entries, rest: undefined };
    if (!this.isDirect || folder.includes("\0")) return then(this.call<Listed[]>("readdir", path, TYPED), batchOf);
    // Nearly all of a walk's calls come here, so this one makes a single promise.
    return new Promise<Batch | Error>((resolve) =>
      nodeFs.readdir(path, TYPED, (error, entries) => resolve(error ?? batchOf(entries))),
    );
  }

  /** The entries whose names did not survive being read as UTF-8. They are rare, so they get a second reading. */
  private rawEntries(folder: string): Outcome<Listed[]> {
    return then(this.call<(Uint8Array | string)[]>("readdir", nativePath(folder), { encoding: "buffer" }), (all) => {
      const names = all
        .filter((name) => Buffer.from(name).toString().includes(REPLACEMENT))
        .map((name) => nameFromBytes(Buffer.from(name)));
      const named = (found: (Stats | Error)[]): Listed[] =>
        found.flatMap((stats, at) =>
          stats instanceof Error ? [] : [Object.assign(stats, { name: names[at] as string })],
        );
      const outcomes = names.map((name) => this.lstat(folder + name));
      return this.lookahead === 0 ? named(outcomes as (Stats | Error)[]) : Promise.all(outcomes).then(named);
    });
  }

  private cursor(folder: string, dir: nodeFs.Dir): Cursor {
    let mangled = false;
    const close = (): void => void attempt(() => dir.closeSync());
    // One read that may wait fills the handle's buffer, and the rest of the batch comes out of that.
    const fill = (first: nodeFs.Dirent | null): Outcome<Batch> => {
      const entries: Listed[] = [];
      for (let entry = first, count = 1; entry !== null; entry = dir.readSync(), count++) {
        if (isMangled(entry)) mangled = true;
        else entries.push(entry);
        if (count === BATCH) return { entries, rest: cursor };
      }
      close();
      return then(mangled ? this.rawEntries(folder) : [], (raw) => ({
        entries: [...entries, ...raw],
        rest: undefined,
      }));
    };
    const failed = (error: Error): Error => {
      close();
      return error;
    };
    const cursor: Cursor = {
      close,
      read: () =>
        this.lookahead === 0 ? attempt(() => fill(dir.readSync()), failed) : dir.read().then(fill).catch(failed),
    };
    return cursor;
  }
}

/** Deno's `opendir` either blocks for the whole folder, or keeps its descriptor when it is closed early. */
function denoCursor(folder: AsyncIterable<DenoEntry>): Cursor {
  const iterator = folder[Symbol.asyncIterator]();
  const fill = async (): Promise<Batch> => {
    const entries: Listed[] = [];
    for (let next = await iterator.next(); !next.done; next = await iterator.next()) {
      const { name, isFile, isDirectory, isSymlink } = next.value;
      entries.push({ name, isFile: () => isFile, isDirectory: () => isDirectory, isSymbolicLink: () => isSymlink });
      if (entries.length === BATCH) return { entries, rest: cursor };
    }
    return { entries, rest: undefined };
  };
  const cursor: Cursor = {
    close: () => void iterator.return?.().catch(() => {}),
    read: () => fill().catch((error: Error) => error),
  };
  return cursor;
}

function attempt<Value>(action: () => Value, failed = (error: Error) => error): Value | Error {
  try {
    return action();
  } catch (error) {
    return failed(error as Error);
  }
}

export function createDisk(options: DiskOptions): Disk {
  return new NodeDisk(options);
}
