import path from "node:path";
import process from "node:process";
import { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { collect, collectSync, iterate, iterateSync } from "../../core/glob/drive.ts";
import type { GlobOptions, Patterns, Result } from "../../core/glob/options.ts";
import { Plan } from "../../core/glob/plan.ts";
import type { Disk } from "../../core/platform/disk.ts";
import { createDisk } from "./disk.ts";

function absolute(...paths: string[]): string {
  const resolved = path.resolve(...paths);
  return path.sep === "/" ? resolved : resolved.replaceAll("\\", "/");
}

/** Patterns and options, compiled once. Each call of a method is a new walk. */
export class Glob<const Options extends GlobOptions = GlobOptions> {
  readonly options: Options;
  readonly #plan: Plan;

  /** Another `Glob` can stand for its options. */
  constructor(patterns: Patterns, options?: Options | Glob<Options>) {
    this.options = options instanceof Glob ? options.options : (options ?? ({} as Options));
    const { cwd: given = "", root, platform = process.platform } = this.options;
    const cwd = absolute(typeof given === "string" && !given.startsWith("file://") ? given : fileURLToPath(given));
    this.#plan = new Plan(patterns, {
      ...this.options,
      cwd,
      platform,
      root: root === undefined ? root : absolute(cwd, root),
    });
  }

  walk(): Promise<Result<Options>[]> {
    return collect(this.#plan, this.#disk(false, false)) as Promise<Result<Options>[]>;
  }

  walkSync(): Result<Options>[] {
    return collectSync(this.#plan, this.#disk(true, false)) as Result<Options>[];
  }

  iterate(): AsyncGenerator<Result<Options>, void, void> {
    return iterate(this.#plan, this.#disk(false, true)) as AsyncGenerator<Result<Options>, void, void>;
  }

  iterateSync(): Generator<Result<Options>, void, void> {
    return iterateSync(this.#plan, this.#disk(true, true)) as Generator<Result<Options>, void, void>;
  }

  stream(): Readable {
    return Readable.from(this.iterate());
  }

  streamSync(): Readable {
    return Readable.from(this.iterateSync());
  }

  [Symbol.asyncIterator](): AsyncGenerator<Result<Options>, void, void> {
    return this.iterate();
  }

  [Symbol.iterator](): Generator<Result<Options>, void, void> {
    return this.iterateSync();
  }

  // Sorting needs all of a folder at once.
  #disk(blocking: boolean, streaming: boolean): Disk {
    return createDisk({ blocking, piecemeal: streaming && !this.options.sort, fs: this.options.fs });
  }
}
