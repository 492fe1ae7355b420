import type { Files } from "../platform/files.ts";
import { foldName } from "../text/file-names.ts";

/** The suffixes by which a clean URL or a precompressed file reaches the same page. */
const VARIANT = /(?:\.html)?(?:\.(?:br|zst|gz))?$/;
/** With the copies that editors and compressors leave beside it. */
const PHP_SOURCE = /\.php[^.]*$|\.(?:php\d*|phtml|phar|phps|pht|inc)(?:$|[^a-z\d])/;

export interface DiskPlace {
  readonly root: string;
  readonly names: readonly string[];
}

/** What one route's visitors must not reach, because it belongs to other routes. */
export interface FolderGuards {
  readonly guardedFolders: readonly (DiskPlace & { readonly holdsPhp: boolean })[];
  /** The route's own folder. Guarded folders that contain it don't apply to this route. */
  readonly claim: DiskPlace;
}

export function isPhpSource(name: string): boolean {
  return PHP_SOURCE.test(foldName(name));
}

/** A snapshot of the guarded folders' real paths, case-folded as some file systems ignore case. */
export class KnownGuardedFolders {
  /** Whether the route's own path is a folder on disk. */
  readonly claimsFolder: boolean;
  private readonly separator: string;
  /** Whether each holds PHP. */
  private readonly guardedFolders: ReadonlyMap<string, boolean>;
  private readonly claims: readonly string[];
  private readonly names: ReadonlySet<string>;

  private constructor(
    separator: string,
    guardedFolders: ReadonlyMap<string, boolean>,
    claims: readonly string[],
    claimsFolder: boolean,
  ) {
    this.claimsFolder = claimsFolder;
    this.separator = separator;
    this.guardedFolders = guardedFolders;
    this.claims = claims;
    this.names = new Set([...guardedFolders.keys()].map((path) => path.slice(path.lastIndexOf(separator) + 1)));
  }

  static async read(files: Files, { guardedFolders, claim }: FolderGuards): Promise<KnownGuardedFolders> {
    const { separator } = files;
    const real = (path: string): Promise<string> => files.realPath(path).catch(() => path);
    // The first path matches before the folder exists, and the second if it is a link.
    const pathsOf = async ({ root, names }: DiskPlace): Promise<string[]> => {
      const path = files.resolve(await real(root), ...names);
      return [path, await real(path)].map((each) => foldName(each.endsWith(separator) ? each.slice(0, -1) : each));
    };
    const known = new Map<string, boolean>();
    for (const folder of guardedFolders)
      for (const path of await pathsOf(folder)) known.set(path, folder.holdsPhp || known.get(path) === true);
    const claimed = await files.stat(files.resolve(claim.root, ...claim.names)).catch(() => undefined);
    return new KnownGuardedFolders(separator, known, await pathsOf(claim), claimed?.kind === "directory");
  }

  /** Whether a child of an unguarded folder may be guarded, judging by its name. */
  mayBe(name: string): boolean {
    const folded = foldName(name);
    return this.names.has(folded) || this.names.has(folded.replace(VARIANT, "")) || isPhpSource(name);
  }

  /** Why this path is off limits, if it is. Guarded folders at or above `ignored` don't count. */
  whyGuarded(
    realPath: string,
    { runsPhp, ignored }: { runsPhp: boolean; ignored?: string | undefined },
  ): string | undefined {
    const path = foldName(realPath);
    const forms = [path, path.replace(/\.(?:br|zst|gz)$/, ""), path.replace(VARIANT, "")];
    // Being given the folder `a` gives no right to `a.html` beside it.
    const claimable = this.claimsFolder ? [path] : forms;
    const claims = this.claims.filter((claim) => claimable.some((form) => this.holds(claim, form)));
    const above = [...path.matchAll(this.separator === "/" ? /\//g : /\\/g)].map(({ index }) => path.slice(0, index));
    for (const folder of [...above, ...forms]) {
      const holdsPhp = this.guardedFolders.get(folder);
      if (holdsPhp === undefined) continue;
      if (holdsPhp && !runsPhp && isPhpSource(path.slice(path.lastIndexOf(this.separator) + 1)))
        return "PHP source is never sent";
      if (ignored !== undefined && this.holds(folder, foldName(ignored))) continue;
      if (!claims.some((claim) => this.holds(folder, claim))) return "it belongs to a route with other rules";
    }
    return undefined;
  }

  /** Whether the route's own folder lies below this path. */
  leadsToClaim(realPath: string): boolean {
    return this.claims.some((claim) => this.holds(foldName(realPath), claim));
  }

  private holds(folder: string, path: string): boolean {
    return path === folder || path.startsWith(folder + this.separator);
  }
}
