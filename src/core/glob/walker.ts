import { codedError, errorCode } from "../errors.ts";
import type { Batch, Disk, Listed, Outcome } from "../platform/disk.ts";
import { Agenda, type Order, type Waiting } from "./agenda.ts";
import { lookUp, settle, settleAll, sortedBatch, type Work } from "./disk.ts";
import { parentOf, relativePath, withoutSlash, withSlash } from "./paths.ts";
import type { Plan, Settings } from "./plan.ts";
import type { Exclusions, Position } from "./position.ts";
import { type Found, locate, type Place, placeOf, Results } from "./results.ts";

const ABSENT = new Set(["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG", "EINVAL", "ERR_INVALID_ARG_VALUE"]);
const FORBIDDEN = new Set(["EACCES", "EPERM"]);

/** The real paths of the folders that led here, kept only when links are followed. */
interface Trail {
  readonly real: string;
  readonly above: Trail | undefined;
}

interface Folder extends Place, Waiting {
  readonly position: Position;
  readonly exclusions: Exclusions | undefined;
  readonly trail: Trail | undefined;
}

function isOnTrail(trail: Trail | undefined, real: string): boolean {
  for (let at = trail; at !== undefined; at = at.above) if (at.real === real) return true;
  return false;
}

/** One walk. It keeps only the folders still to be read. */
export class Walker {
  private readonly plan: Plan;
  private readonly settings: Settings;
  private readonly disk: Disk;
  private readonly results: Results;
  private readonly maxDepth: number;
  private readonly agenda: Agenda<Folder>;
  /** Folders reached by `..`, which many children share. */
  private readonly climbed = new Set<string>();
  private readonly arrivals: { readonly path: string; readonly position: Position }[];

  constructor(plan: Plan, disk: Disk, order: Order) {
    this.plan = plan;
    this.settings = plan.settings;
    this.disk = disk;
    this.agenda = new Agenda(plan.settings.sort ? "depth" : order, disk.lookahead, (folder) => this.open(folder));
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
    const { agenda, results, settings } = this;
    try {
      if (settings.allowEmpty === false) yield* this.requireLiterals();
      while (results.room > 0) {
        settings.signal?.throwIfAborted();
        const folder = agenda.next();
        if (folder?.batch instanceof Promise) yield folder.batch;
        const links = folder && this.read(folder);
        if (folder === undefined && !(yield* this.arrive())) return;
        if (folder !== undefined && links !== undefined) yield* this.visitLinks(folder, links);
        if (results.pending) yield* results.settle(this.disk, (error, path) => this.report(error, path));
        agenda.readAhead();
        yield;
      }
    } finally {
      agenda.abandon();
    }
  }

  private *requireLiterals(): Work<void> {
    for (const path of this.plan.literals) {
      if (!((yield* settle(this.disk.lstat(path))) instanceof Error)) continue;
      throw codedError("ENOENT", `Nothing matches ${JSON.stringify(path)}; set allowEmpty to let that pass.`);
    }
  }

  /** Visits a folder that no listing led to: a start, or the parent after a `..`. */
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
      this.agenda.add({ path, prefix, depth, position, exclusions, trail, cursor: undefined, batch: undefined });
    }
  }

  private climb(from: string, { inParent }: Position): void {
    const path = parentOf(from, this.plan.windows);
    const position = this.plan.positions.of(inParent) as Position;
    if (this.climbed.size < this.climbed.add(`${position.key} ${path}`).size) this.arrivals.push({ path, position });
  }

  private open({ path, position, cursor }: Folder): Outcome<Batch> {
    if (cursor !== undefined) return cursor.read();
    return position.onlyNames === undefined ? this.disk.list(path) : lookUp(this.disk, path, position.onlyNames);
  }

  /** Goes through a batch that has arrived, and returns the links in it that may lead somewhere of interest. */
  private read(folder: Folder): Listed[] | undefined {
    let batch = folder.batch as Batch | Error;
    folder.batch = undefined;
    if (batch instanceof Error) return void this.report(batch, folder.path);
    for (const [path, error] of batch.failures ?? []) this.report(error, path);
    if (this.settings.sort && folder.cursor === undefined)
      batch = sortedBatch(batch.entries, this.settings.sort === "reverse");
    if (batch.rest !== undefined) this.agenda.add({ ...folder, cursor: batch.rest });
    const { entries } = batch;
    let links: Listed[] | undefined;
    for (let at = 0; at < entries.length; at++) {
      const entry = entries[at] as Listed;
      if (entry.isFile()) this.visitFile(folder, entry);
      else if (entry.isDirectory()) this.visitFolder(folder, entry, undefined);
      else if (entry.isSymbolicLink() && folder.position.enter(entry.name, !this.settings.follow)) {
        links ??= [];
        links.push(entry);
      } else this.visitFile(folder, entry);
    }
    return links;
  }

  private *visitLinks(folder: Folder, links: readonly Listed[]): Work<void> {
    const targets = yield* settleAll(links.map(({ name }) => this.disk.stat(folder.path + name)));
    for (const [at, link] of links.entries()) {
      const target = targets[at];
      if (target instanceof Error || !target?.isDirectory()) this.visitFile(folder, link);
      else {
        const real = this.settings.follow ? yield* settle(this.disk.realPath(folder.path + link.name)) : undefined;
        this.visitFolder(folder, link, typeof real === "string" ? withSlash(real) : "");
      }
    }
  }

  private visitFile(folder: Folder, entry: Listed): void {
    const { name } = entry;
    const rule = folder.position.match(name);
    if (rule !== undefined && (folder.exclusions === undefined || rule.order > folder.exclusions.ofFile(name))) {
      this.results.add(folder, name, entry, false, rule);
    }
  }

  /** `target` is defined for a link. */
  private visitFolder(parent: Folder, entry: Listed, target: string | undefined): void {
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
