import { codedError, errorCode } from "../errors.ts";
import {
  type Batch,
  type Cursor,
  type Disk,
  type Kinded,
  type Listed,
  type Outcome,
  settle,
  settleAll,
  type Work,
} from "./disk.ts";
import type { Exclusions } from "./exclusions.ts";
import { parentOf, relativePath, withoutSlash, withSlash } from "./paths.ts";
import type { Plan, Settings } from "./plan.ts";
import type { Position } from "./position.ts";
import { type Found, locate, type Place, placeOf, Results } from "./results.ts";
import { sortedBatch } from "./sorting.ts";

const ABSENT = new Set(["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG", "EINVAL", "ERR_INVALID_ARG_VALUE"]);
const FORBIDDEN = new Set(["EACCES", "EPERM"]);
const NO_LINKS: ReadonlyMap<string, string> = new Map();

/** The real paths of the folders that led here, kept only when links are followed. */
interface Trail {
  readonly real: string;
  readonly above: Trail | undefined;
}

interface Folder extends Place {
  readonly position: Position;
  readonly exclusions: Exclusions | undefined;
  readonly trail: Trail | undefined;
  /** The rest of a folder that is partly read. */
  cursor: Cursor | undefined;
  /** A read that was started ahead of its turn. */
  early: Outcome<Batch> | undefined;
}

function isOnTrail(trail: Trail | undefined, real: string): boolean {
  for (let at = trail; at !== undefined; at = at.above) if (at.real === real) return true;
  return false;
}

/** One depth-first walk. It holds the folders that wait beside the current path, and nothing of those behind it. */
export class Walker {
  private readonly plan: Plan;
  private readonly settings: Settings;
  private readonly disk: Disk;
  private readonly results: Results;
  private readonly maxDepth: number;
  private readonly stack: Folder[] = [];
  /** Folders reached by `..`, which many children share. */
  private readonly climbed = new Set<string>();
  private readonly arrivals: { readonly path: string; readonly position: Position }[];

  constructor(plan: Plan, disk: Disk) {
    this.plan = plan;
    this.settings = plan.settings;
    this.disk = disk;
    this.results = new Results(plan);
    this.maxDepth = plan.settings.maxDepth ?? Number.POSITIVE_INFINITY;
    this.arrivals = [...plan.starts].map(([path, position]) => ({ path, position })).reverse();
  }

  /** Hands over the results so far. */
  take(): Found[] {
    const { found } = this.results;
    this.results.found = [];
    return found;
  }

  *run(): Work<void> {
    const { stack, results, settings } = this;
    try {
      if (settings.allowEmpty === false) yield* this.requireLiterals();
      while (results.room > 0) {
        settings.signal?.throwIfAborted();
        const folder = stack.pop();
        if (folder !== undefined) yield* this.read(folder);
        else if (!(yield* this.arrive())) return;
        if (results.pending) yield* results.settle(this.disk, (error, path) => this.report(error, path));
        this.readAhead();
        yield;
      }
    } finally {
      for (const folder of stack.splice(0)) abandon(folder);
    }
  }

  private *requireLiterals(): Work<void> {
    for (const path of this.plan.literals) {
      if (!((yield* settle(this.disk.lstat(path))) instanceof Error)) continue;
      throw codedError("ENOENT", `Nothing matches ${JSON.stringify(path)}; set allowEmpty to let that pass.`);
    }
  }

  /** Takes up a folder that no listing led to: a start, or the parent after a `..`. */
  private *arrive(): Work<boolean> {
    const arrival = this.arrivals.pop();
    if (arrival === undefined) return false;
    const { path } = arrival;
    const { plan, settings, disk } = this;
    const stats = yield* settle(disk.stat(path));
    if (stats instanceof Error && settings.listing && settings.onError === undefined) throw stats;
    if (stats instanceof Error) {
      if (settings.listing) settings.onError?.(stats, withoutSlash(path));
      else this.report(stats, path);
      return true;
    }
    const exclusions = plan.exclusions?.at(path);
    const position = exclusions === undefined ? arrival.position : arrival.position.after(exclusions.cut);
    if (position === undefined) return true;
    const { place, name } = locate(plan, path);
    if (position.self !== undefined && !settings.listing && position.self.order > (exclusions?.hidden ?? -1)) {
      if (place.depth < this.maxDepth) this.results.add(place, name, stats, true, position.self);
      if (settings.includeChildMatches === false) return true;
    }
    const real = settings.follow ? yield* settle(disk.realPath(path)) : undefined;
    this.schedule(
      placeOf(plan, path),
      position,
      exclusions,
      typeof real === "string" ? { real: withSlash(real), above: undefined } : undefined,
    );
    return true;
  }

  private schedule(
    { path, prefix, depth }: Place,
    position: Position,
    exclusions: Exclusions | undefined,
    trail: Trail | undefined,
  ): void {
    if (position.inParent.length > 0) this.climb(path, position);
    if (depth < this.maxDepth && position.onlyNames?.length !== 0) {
      this.stack.push({ path, prefix, depth, position, exclusions, trail, cursor: undefined, early: undefined });
    }
  }

  private climb(from: string, { inParent }: Position): void {
    const path = parentOf(from, this.plan.windows);
    const position = this.plan.positions.of(inParent) as Position;
    if (this.climbed.size < this.climbed.add(`${position.key} ${path}`).size) this.arrivals.push({ path, position });
  }

  private readAhead(): void {
    const { stack, disk } = this;
    for (let at = stack.length - 1; at >= 0 && at >= stack.length - disk.lookahead; at--) {
      const folder = stack[at] as Folder;
      if (folder.cursor === undefined && folder.position.onlyNames === undefined)
        folder.early ??= disk.list(folder.path);
    }
  }

  private *read(folder: Folder): Work<void> {
    const { onlyNames } = folder.position;
    const { cursor } = folder;
    let batch: Batch | Error;
    if (cursor === undefined && onlyNames !== undefined) batch = yield* this.lookUp(folder, onlyNames);
    else {
      // Back on the stack while we wait, so that a walk that is stopped meanwhile can close it.
      folder.early ??= cursor?.read() ?? this.disk.list(folder.path);
      this.stack.push(folder);
      batch = yield* settle(folder.early);
      this.stack.pop();
    }
    if (batch instanceof Error) return this.report(batch, folder.path);
    if (this.settings.sort && cursor === undefined)
      batch = sortedBatch(batch.entries, this.settings.sort === "reverse");
    if (batch.rest !== undefined) this.stack.push({ ...folder, cursor: batch.rest, early: undefined });
    const links = this.linksThatMatter(folder, batch.entries);
    this.scan(folder, batch.entries, links.length === 0 ? NO_LINKS : yield* this.foldersAmong(folder, links));
  }

  private *lookUp(folder: Folder, names: readonly string[]): Work<Batch> {
    const found = yield* settleAll(names.map((name) => this.disk.lstat(folder.path + name)));
    const entries: Listed[] = [];
    for (const [at, stats] of found.entries()) {
      const name = names[at] as string;
      if (stats instanceof Error) this.report(stats, folder.path + name);
      else entries.push(listed(name, stats));
    }
    return { entries, rest: undefined };
  }

  private linksThatMatter({ position }: Folder, entries: readonly Listed[]): string[] {
    const names: string[] = [];
    for (let at = 0; at < entries.length; at++) {
      const entry = entries[at] as Listed;
      if (entry.isSymbolicLink() && position.enter(entry.name, !this.settings.follow)) names.push(entry.name);
    }
    return names;
  }

  /** Which of these links lead to folders, with their real paths if links are followed. */
  private *foldersAmong(folder: Folder, links: string[]): Work<ReadonlyMap<string, string>> {
    const targets = yield* settleAll(links.map((name) => this.disk.stat(folder.path + name)));
    const names = links.filter((_, at) => !(targets[at] instanceof Error) && (targets[at] as Kinded).isDirectory());
    const reals = this.settings.follow
      ? yield* settleAll(names.map((name) => this.disk.realPath(folder.path + name)))
      : [];
    return new Map(names.map((name, at) => [name, typeof reals[at] === "string" ? withSlash(reals[at]) : ""]));
  }

  private scan(folder: Folder, entries: readonly Listed[], linked: ReadonlyMap<string, string>): void {
    const { position, exclusions } = folder;
    for (let at = 0; at < entries.length; at++) {
      const entry = entries[at] as Listed;
      const { name } = entry;
      if (entry.isDirectory()) this.meetFolder(folder, entry, undefined);
      else if (linked.size > 0 && linked.has(name)) this.meetFolder(folder, entry, linked.get(name));
      else {
        const rule = position.match(name);
        if (rule !== undefined && (exclusions === undefined || rule.order > exclusions.ofFile(name))) {
          this.results.add(folder, name, entry, false, rule);
        }
      }
    }
  }

  /** `target` is defined for a link. */
  private meetFolder(parent: Folder, entry: Listed, target: string | undefined): void {
    const { settings, plan } = this;
    const { name } = entry;
    const followed =
      target === undefined || (settings.follow === true && target !== "" && !isOnTrail(parent.trail, target));
    let position = parent.position.enter(name, !followed);
    const exclusions = position && parent.exclusions?.enter(name);
    if (exclusions !== undefined && exclusions.cut >= 0) position = position?.after(exclusions.cut);
    if (position === undefined) return;
    const { self } = position;
    if (self !== undefined && self.order > (exclusions?.hidden ?? -1)) {
      this.results.add(parent, name, entry, target === undefined || settings.follow === true, self);
      if (settings.includeChildMatches === false) return;
    }
    const path = `${parent.path}${name}/`;
    const prefix = parent.prefix === undefined ? placeOf(plan, path).prefix : `${parent.prefix}${name}/`;
    const place = { path, prefix, depth: parent.depth + 1 };
    if (position.onlyNames?.length !== 0 && place.depth < this.maxDepth && this.refuses(parent, entry, place)) return;
    const trail = parent.trail && { real: target ?? `${parent.trail.real}${name}/`, above: parent.trail };
    this.schedule(place, position, exclusions, trail);
  }

  private refuses(parent: Folder, entry: Listed, { path, prefix }: Place): boolean {
    const { settings, ignoreObject, cwd, windows } = this.plan;
    if (ignoreObject?.childrenIgnored?.(this.results.entry(parent, entry.name, entry, cwd))) return true;
    if (settings.descend === undefined) return false;
    return !settings.descend(entry.name, parent.depth, prefix?.slice(0, -1) ?? relativePath(cwd, path, windows));
  }

  /** What is missing, or has just vanished, matches nothing. Like Bash, a glob also passes over what it may not read. */
  private report(error: Error, path: string): void {
    const { onError, listing } = this.settings;
    if (ABSENT.has(errorCode(error))) return;
    if (onError !== undefined) onError(error, withoutSlash(path));
    else if (listing || !FORBIDDEN.has(errorCode(error))) throw error;
  }
}

function listed(name: string, kind: Kinded): Listed {
  return {
    name,
    isFile: () => kind.isFile(),
    isDirectory: () => kind.isDirectory(),
    isSymbolicLink: () => kind.isSymbolicLink(),
  };
}

function abandon({ early, cursor }: Folder): void {
  const close = (batch: Batch | Error): void => (batch instanceof Error ? undefined : batch.rest?.close());
  if (early === undefined) cursor?.close();
  else if (early instanceof Promise) void early.then(close);
  else close(early);
}
