import { Buffer } from "node:buffer";
import type { GlobOptions, Patterns } from "../../core/glob/options.ts";
import { hasMagic, isNegated, listOf } from "../../core/glob/pattern.ts";
import type { Stats } from "../../core/platform/disk.ts";
import { nativePath } from "../node/native-path.ts";
import { callsOf } from "./calls.ts";
import { Glob } from "./glob.ts";

export interface ReadFilesOptions extends Omit<GlobOptions, "withFileTypes" | "bytes" | "onError"> {
  /** Without one, contents are bytes. */
  encoding?: BufferEncoding;
  /** Gives a failure as an item with `error`, in place of stopping. */
  keepGoing?: boolean;
}

export type FileItem<Contents> =
  | { readonly path: string; readonly stats: Stats; readonly contents: Contents; readonly error?: undefined }
  | { readonly path: string; readonly stats?: undefined; readonly contents?: undefined; readonly error: Error };

export interface Observer<Item> {
  next?(item: Item): void;
  error?(error: unknown): void;
  complete?(): void;
}

export interface FileReader<Item> extends AsyncIterable<Item> {
  subscribe(observer: Observer<Item> | ((item: Item) => void)): { unsubscribe(): void };
}

type Item = FileItem<string | Uint8Array>;

async function* read(patterns: Patterns, options: ReadFilesOptions): AsyncGenerator<Item, void, void> {
  const { absolute, encoding, keepGoing, signal } = options;
  const call = callsOf(options.fs, false);
  const failures: Item[] = [];
  const onError = (error: Error, path: string): void => {
    if (!keepGoing) throw error;
    failures.push({ path, error });
  };
  // A plain path may be a folder, which stands for all that is in it.
  const widened = listOf(patterns).flatMap((pattern) =>
    isNegated(pattern, options) || hasMagic(pattern, options) ? [pattern] : [pattern, `${pattern}/**`],
  );
  for await (const entry of new Glob(widened, {
    ...options,
    absolute: undefined,
    nodir: true,
    withFileTypes: true,
    onError,
  })) {
    yield* failures.splice(0);
    const path = (absolute ?? entry.relative().startsWith("..")) ? entry.path : entry.relative();
    const stats = await call<Stats>("stat", nativePath(entry.path));
    // Reading a pipe or a device could wait for ever.
    if (!(stats instanceof Error) && !stats.isFile()) continue;
    const bytes =
      stats instanceof Error ? stats : await call<Uint8Array>("readFile", nativePath(entry.path), { signal });
    signal?.throwIfAborted();
    if (bytes instanceof Error) onError(bytes, path);
    else yield { path, stats: stats as Stats, contents: encoding ? Buffer.from(bytes).toString(encoding) : bytes };
  }
  yield* failures;
}

function subscribe(items: AsyncIterable<Item>, observer: Observer<Item>): { unsubscribe(): void } {
  let active = true;
  const pump = async (): Promise<void> => {
    for await (const item of items) {
      if (active) observer.next?.(item);
      if (!active) return;
    }
    if (active) observer.complete?.();
  };
  void pump().catch((error: unknown) => {
    if (active && observer.error === undefined) throw error;
    if (active) observer.error?.(error);
  });
  return {
    unsubscribe() {
      active = false;
    },
  };
}

/** Reads the files that match, or those in a folder, one at a time as the consumer asks for them. */
export function readFiles<const Options extends ReadFilesOptions = ReadFilesOptions>(
  patterns: Patterns,
  options?: Options,
): FileReader<FileItem<Options extends { encoding: string } ? string : Uint8Array>> {
  const reader: FileReader<Item> = {
    [Symbol.asyncIterator]: () => read(patterns, options ?? {}),
    subscribe: (observer) => subscribe(reader, typeof observer === "function" ? { next: observer } : observer),
  };
  // RxJS looks under the symbol if a polyfill has made one, and under this name otherwise.
  const key = (Symbol as { observable?: symbol }).observable ?? "@@observable";
  return Object.assign(reader, { [key]: () => reader }) as never;
}
