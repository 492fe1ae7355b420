import type { Disk, Kinded, Stats } from "../platform/disk.ts";
import { nameToBytes } from "../text/file-names.ts";
import { settleAll, type Work } from "./disk.ts";
import { Entry } from "./entry.ts";
import { namesOf, parentOf, relativePath, withoutSlash, withSlash } from "./paths.ts";
import type { Rule } from "./pattern.ts";
import type { Plan, Settings } from "./plan.ts";

export type Found = string | Uint8Array | Entry;

/** A folder, as the paths of its children need it. */
export interface Place {
  /** Absolute, with its final slash. */
  readonly path: string;
  /** From `cwd`, with its final slash; undefined outside `cwd`. */
  readonly prefix: string | undefined;
  /** Of its children. */
  readonly depth: number;
}

interface Candidate {
  readonly place: Place;
  readonly name: string;
  readonly kind: Kinded;
  readonly rule: Rule;
}

export function placeOf(plan: Plan, path: string): Place {
  const prefix = path.startsWith(plan.cwd) ? path.slice(plan.cwd.length) : undefined;
  return { path, prefix, depth: namesOf(path).length - namesOf(plan.cwd).length };
}

/** The name of a folder, and the place that it is in. A root has the name "". */
export function locate(plan: Plan, path: string): { place: Place; name: string } {
  const folder = withSlash(path);
  const parent = parentOf(folder, plan.windows);
  return { place: placeOf(plan, parent), name: folder.slice(parent.length, -1) };
}

function passesBounds(stats: Stats, { sizeGreater, sizeLesser, modifiedAfter, modifiedBefore }: Settings): boolean {
  if ((sizeGreater ?? sizeLesser) !== undefined && !stats.isFile()) return false;
  return !(
    stats.size <= Number(sizeGreater) ||
    stats.size >= Number(sizeLesser) ||
    stats.mtimeMs <= Number(modifiedAfter) ||
    stats.mtimeMs >= Number(modifiedBefore)
  );
}

/** Filters one walk's matches and gives them the form that was asked for. */
export class Results {
  found: Found[] = [];
  /** How many more are wanted. */
  room: number;
  private readonly plan: Plan;
  private readonly settings: Settings;
  private readonly seen: Set<string> | undefined;
  private readonly needsStats: boolean;
  private readonly filtersNames: boolean;
  private readonly needsEntry: boolean;
  /** A result is just a prefix and a name. */
  private readonly plain: boolean;
  private waiting: Candidate[] = [];

  constructor(plan: Plan) {
    const { settings } = plan;
    const { sizeGreater, sizeLesser, modifiedAfter, modifiedBefore } = settings;
    this.plan = plan;
    this.settings = settings;
    this.room = settings.count ?? Number.POSITIVE_INFINITY;
    this.seen = plan.mayRepeat ? new Set() : undefined;
    this.needsStats =
      settings.stat === true || (sizeGreater ?? sizeLesser ?? modifiedAfter ?? modifiedBefore) !== undefined;
    this.filtersNames = (settings.fragment ?? settings.negative ?? settings.regexp) !== undefined;
    this.needsEntry = Boolean(settings.withFileTypes || settings.filter || plan.ignoreObject?.ignored);
    const spelt = settings.mark || settings.dotRelative || settings.bytes || plan.windows;
    this.plain = !(this.needsStats || this.needsEntry || plan.mayRepeat || spelt);
  }

  get pending(): boolean {
    return this.waiting.length > 0;
  }

  add(place: Place, name: string, kind: Kinded, isFolder: boolean, rule: Rule): void {
    const { settings } = this;
    if ((isFolder ? settings.nodir : settings.onlyDirectories) || this.room <= 0) return;
    if (this.filtersNames && !this.passesName(name)) return;
    if (this.plain && place.prefix !== undefined && name !== "") {
      this.room--;
      this.found.push(((settings.absolute ?? rule.absolute) ? place.path : place.prefix) + name);
    } else if (this.needsStats || settings.realpath) this.waiting.push({ place, name, kind, rule });
    else this.emit({ place, name, kind, rule }, undefined);
  }

  /** Finishes the matches that need the disk. */
  *settle(disk: Disk, report: (error: Error, path: string) => void): Work<void> {
    let candidates = this.waiting;
    this.waiting = [];
    if (this.settings.realpath) {
      const paths = yield* settleAll(candidates.map(({ place, name }) => disk.realPath(place.path + name)));
      candidates = candidates.flatMap((candidate, at) => {
        const path = paths[at];
        return typeof path === "string" ? [{ ...candidate, ...locate(this.plan, path) }] : [];
      });
    }
    const all = yield* settleAll(candidates.map(({ place, name }) => disk.lstat(place.path + name)));
    for (const [at, candidate] of candidates.entries()) {
      const path = candidate.place.path + candidate.name;
      let stats = all[at] as Stats | Error;
      if (!(stats instanceof Error) && stats.isSymbolicLink() && this.settings.follow) {
        const [target] = yield* settleAll([disk.stat(path)]);
        if (target !== undefined && !(target instanceof Error)) stats = target;
      }
      if (stats instanceof Error) report(stats, path);
      else if (!passesBounds(stats, this.settings) || (this.settings.nodir && stats.isDirectory())) continue;
      else if (!this.settings.realpath) this.emit(candidate, stats);
      else if (this.allowsTarget(candidate, stats)) this.emit({ ...candidate, kind: stats }, stats);
    }
  }

  entry(place: Place, name: string, kind: Kinded, base: string): Entry {
    const spell = (path: string): string => this.spell(withoutSlash(path));
    const [path, parentPath, cwd] = [this.spell(place.path + name), spell(place.path), spell(this.plan.cwd)];
    const relative = this.spell(this.relative(place, name));
    return new Entry({ name, path, parentPath, cwd, base: spell(base), relative, depth: place.depth }, kind);
  }

  /** A link may lead to a path that the walk itself would have left out. */
  private allowsTarget({ place, name, rule }: Candidate, target: Kinded): boolean {
    if (place.depth >= (this.settings.maxDepth ?? Number.POSITIVE_INFINITY)) return false;
    const around = this.plan.exclusions?.at(place.path);
    if (around === undefined) return true;
    return rule.order > (target.isDirectory() ? around.enter(name).hidden : Math.max(around.cut, around.ofFile(name)));
  }

  private passesName(name: string): boolean {
    const { fragment, negative, regexp } = this.settings;
    if ((fragment !== undefined && !name.includes(fragment)) || (negative && name.includes(negative))) return false;
    // Unlike `test`, this keeps no position in a global expression.
    return regexp === undefined || name.search(regexp) !== -1;
  }

  private emit({ place, name, kind, rule }: Candidate, stats: Stats | undefined): void {
    const { settings, seen } = this;
    if (this.room <= 0 || (seen !== undefined && seen.size === seen.add(place.path + name).size)) return;
    const entry = this.needsEntry ? this.entry(place, name, kind, rule.base) : undefined;
    if (entry !== undefined) {
      entry.stats = stats;
      if (this.plan.ignoreObject?.ignored?.(entry) || (settings.filter && !settings.filter(entry))) return;
    }
    this.room--;
    if (entry !== undefined && settings.withFileTypes) this.found.push(entry);
    else {
      const text = this.text(place, name, kind, settings.absolute ?? rule.absolute);
      this.found.push(settings.bytes ? nameToBytes(text) : text);
    }
  }

  private text(place: Place, name: string, kind: Kinded, absolute: boolean): string {
    const { settings, windows } = this.plan;
    let text = absolute ? place.path + name : this.relative(place, name);
    if (absolute && windows && settings.posix && !text.startsWith("//")) text = `//?/${text}`;
    if (text === "") text = ".";
    else if (!absolute && settings.dotRelative && !/^\.\.(?:\/|$)/.test(text)) text = `./${text}`;
    return this.spell(settings.mark && kind.isDirectory() ? withSlash(text) : text);
  }

  private relative(place: Place, name: string): string {
    if (place.prefix !== undefined) return place.prefix + name;
    return relativePath(this.plan.cwd, place.path + name, this.plan.windows);
  }

  private spell(path: string): string {
    return this.plan.windows && !this.settings.posix ? path.replaceAll("/", "\\") : path;
  }
}
