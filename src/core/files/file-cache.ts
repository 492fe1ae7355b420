import type { FileInfo } from "../platform/files.ts";
import type { Representation } from "./representation.ts";

export const MAX_CACHED_FILE_BYTES = 256 * 1024;
const MAX_CACHE_BYTES = 48 * 1024 * 1024;
/** Roughly what an entry's head, key and objects take. */
const ENTRY_OVERHEAD_BYTES = 1536;

export interface CachedFile {
  readonly path: string;
  readonly info: FileInfo;
  readonly representation: Representation;
  readonly content: Uint8Array;
  /** When the whole visibility rule was last applied, in `Clock.elapsed` time. */
  foundAt: number;
  /** When the file was last seen to be unchanged. */
  checkedAt: number;
}

/** One web root's cached files, by URL path. */
export type Shelf = Map<string, CachedFile>;

/** Keeps all the shelves of a process within one budget, evicting the oldest entry first. */
export class FileCache {
  private readonly places = new Map<CachedFile, { readonly shelf: Shelf; readonly key: string }>();
  private bytes = 0;

  put(shelf: Shelf, key: string, file: CachedFile): void {
    this.remove(shelf.get(key));
    shelf.set(key, file);
    this.places.set(file, { shelf, key });
    this.bytes += costOf(file, key);
    while (this.bytes > MAX_CACHE_BYTES) this.remove(this.places.keys().next().value);
  }

  remove(file: CachedFile | undefined): void {
    const place = file && this.places.get(file);
    if (file === undefined || place === undefined) return;
    place.shelf.delete(place.key);
    this.places.delete(file);
    this.bytes -= costOf(file, place.key);
  }
}

function costOf(file: CachedFile, key: string): number {
  return file.content.length + key.length + ENTRY_OVERHEAD_BYTES;
}
