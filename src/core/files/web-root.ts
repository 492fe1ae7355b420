import { errorCode } from "../errors.ts";
import { decodePath } from "../net/url-path.ts";
import type { FileInfo, Files } from "../platform/files.ts";
import type { Platform } from "../platform/platform.ts";
import type { FileSettings } from "../settings/handlers.ts";
import { foldName, isDraftName, isTrashName } from "../text/file-names.ts";
import { pathPattern } from "../text/wildcards.ts";
import type { FolderGuards } from "./guarded-folders.ts";
import { isPhpSource, KnownGuardedFolders } from "./guarded-folders.ts";
import type { HiddenPaths } from "./hidden-paths.ts";
import { refusalTest } from "./refused-paths.ts";
import type { KnownSecrets, Secrets } from "./secrets.ts";

/** How long the real paths of the root and of the secrets are cached. */
const BOUNDS_MS = 1000;
const RECHECK_MS = 1;
const ABSENT = new Set(["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG", "EINVAL", "EILSEQ"]);
// Separators, streams, wildcards and devices.
const UNSAFE_ON_WINDOWS =
  /[\\:*?<>"|\0-\x1f]|[. ]$|^(?:con|conin\$|conout\$|prn|aux|nul|(?:com|lpt)[\d¹²³]) *(?:\.|$)/i;
/** FAT and NTFS also answer to a short name such as "SECRET~1.TXT", and to a name with dots or spaces after it. */
const MAY_BE_AN_ALIAS = /^[^.]{0,6}~\d+(?:\.[^.]{0,3})?$|[. ]$/;

export const NOT_A_NAME = "not a file name";
export const DOTFILE = "a dotfile; files.dotfiles allows them";

export interface Found {
  readonly names: readonly string[];
  /** As asked for, links unresolved. */
  readonly path: string;
  readonly realPath: string;
  readonly info: FileInfo;
}

export interface Refused {
  readonly status: 403 | 404;
  /** Undefined when no file or folder is there. */
  readonly note: string | undefined;
}

/** Whether a visitor may see a child of one folder; undefined if only `find` can tell. */
export type ChildRule = (name: string, isFolder: boolean) => boolean | undefined;

export interface RootSettings extends FileSettings {
  readonly folder: string;
  /** The path of the route that it is mounted at. */
  readonly mount: string;
  /** A welcome page stands in while the folder does not exist. */
  readonly welcomes: boolean;
  readonly runsPhp: boolean;
  readonly scripts?: readonly string[] | undefined;
  readonly folderGuards: FolderGuards | undefined;
  /** With `write: "drop"`: the names of the folder that takes the files. */
  readonly dropAt?: readonly string[] | undefined;
  /** For the visitors of a link: the target that they can't leave. */
  readonly within?: { readonly realPath: string; readonly isFolder: boolean };
}

/** `script` finds PHP to run, which is otherwise hidden. `front` finds the root's front controller. */
export type Purpose = "send" | "script" | "front";

interface Bounds {
  readonly guardedFolders: KnownGuardedFolders | undefined;
  readonly root: string;
  readonly secrets: KnownSecrets;
}

/** The one rule for what a visitor may see under a web root. */
export class WebRoot {
  readonly folder: string;
  private readonly platform: Pick<Platform, "files" | "clock">;
  private readonly files: Files;
  readonly settings: RootSettings;
  private readonly secrets: Secrets;
  private bounds: Promise<Bounds> | undefined;
  private hidden: Promise<HiddenPaths> | undefined;
  private readonly isScript: ((names: readonly string[]) => boolean) | undefined;
  private readonly isRefused: ((names: readonly string[], isFolder: boolean) => boolean) | undefined;
  /** The root's own index.php is exempt, as it answers for every URL that has no file. */
  private readonly isRefusedScript: ((names: readonly string[]) => boolean) | undefined;
  private boundsReadAt = 0;

  constructor(platform: Pick<Platform, "files" | "clock">, settings: RootSettings, secrets: Secrets) {
    this.platform = platform;
    this.files = platform.files;
    this.folder = settings.folder;
    this.settings = settings;
    this.secrets = secrets;
    this.isScript = settings.scripts && pathPattern(settings.scripts);
    const refuses = settings.refusals && refusalTest(settings.refusals);
    const mount = decodePath(settings.mount) ?? [];
    this.isRefused =
      refuses && ((names, isFolder) => names.length > 0 && refuses([...mount, ...names, ...(isFolder ? [""] : [])]));
    // A case that refuses "all else" speaks of URLs, and not of the scripts that answer the allowed ones.
    const byPath = settings.refusals && refusalTest(settings.refusals.map((list) => list.filter(({ paths }) => paths)));
    this.isRefusedScript = byPath && ((names) => names.join("/") !== "index.php" && byPath([...mount, ...names]));
  }

  /** The same root under other settings, as for one user or one link. */
  with(changes: Partial<RootSettings>): WebRoot {
    return new WebRoot(this.platform, { ...this.settings, ...changes }, this.secrets);
  }

  mayRun({ names }: Found): boolean {
    return this.isScript?.(names) !== false;
  }

  /** Finds the file or folder at these names below the root, if a visitor may have it. */
  async find(names: readonly string[], purpose: Purpose = "send"): Promise<Found | Refused> {
    const hidden = this.whyHidden(names);
    if (hidden !== undefined) return { status: 404, note: hidden };
    const path = [this.folder, ...names].join(this.files.separator);
    try {
      const realPath = await this.files.realPath(path);
      const found = { names, path, realPath, info: await this.files.stat(realPath) };
      const note =
        (await this.whyOutOfBounds(found)) ??
        (await this.whyNameIsRefused(found)) ??
        (await this.whyGuarded(found, purpose));
      if (note !== undefined) return { status: 404, note };
      return found.info.kind === "other" ? { status: 404, note: undefined } : found;
    } catch (error) {
      return refusalFor(error);
    }
  }

  /** Whether `find` refused these names only for how they are spelt, with nothing on disk that has them. */
  async isOnlyOddlyNamed(names: readonly string[], { note }: Refused): Promise<boolean> {
    if (note !== DOTFILE) return note === NOT_A_NAME;
    // The test for dotfiles stops at the first one, and a later name may not be fit for the disk.
    const upToDotfile = names.slice(0, names.findIndex((name) => this.whyHidden([name]) !== undefined) + 1);
    return this.files.stat([this.folder, ...upToDotfile].join(this.files.separator)).then(
      () => false,
      () => true,
    );
  }

  /** Whether visitors can write this file, by this route or another of its host. */
  holdsUploads(path: string): boolean {
    const { write, uploadFolders } = this.settings;
    const within = (folder: string): boolean =>
      this.namesBelow(foldName(this.files.resolve(folder)), foldName(path)) !== undefined;
    return write !== false || (uploadFolders.length > 0 && uploadFolders.some(within));
  }

  /** Why this may not be made, changed or removed. It need not exist: its name and place are what count. */
  async whyUnwritable(planned: Found): Promise<string | undefined> {
    const { root, secrets } = await this.currentBounds(BOUNDS_MS);
    const { readOnly } = this.settings;
    const spellings = [planned.names, this.namesBelow(root, planned.realPath) ?? []];
    const isInside = (folder: readonly string[], names: readonly string[]): boolean =>
      folder.every((name, at) => foldName(name) === foldName(names[at] ?? ""));
    if (readOnly.some((folder) => spellings.some((names) => isInside(folder, names))))
      return "it belongs to a route that allows less writing";
    // Whoever can write there can get a certificate for the host.
    if (!this.settings.dotfiles && planned.names.includes(".well-known")) return DOTFILE;
    return (
      this.whyHidden(planned.names) ??
      secrets.whyReserved(planned.realPath) ??
      (await this.whyOutOfBounds(planned)) ??
      (await this.whyInHideList(planned)) ??
      (await this.whyGuarded(planned, "send"))
    );
  }

  /** What `find` would say of each child of a folder, without asking the disk. It is not for links. */
  async childRule(folder: Found): Promise<ChildRule> {
    const [{ root, secrets, guardedFolders }, hidden] = [await this.currentBounds(BOUNDS_MS), await this.hiddenPaths()];
    const spellings = [folder.names, this.namesBelow(root, folder.realPath) ?? folder.names];
    const tests = hidden === undefined ? [] : spellings.map((names) => hidden.inside(names));
    return (name, isFolder) => {
      if (this.whyHidden([name]) !== undefined || tests.some((hides) => hides(name, isFolder))) return false;
      if (spellings.some((names) => this.isRefused?.([...names, name], isFolder))) return false;
      if (this.settings.runsPhp && !isFolder && isPhpSource(name)) return false;
      return secrets.mayBe(name) || guardedFolders?.mayBe(name) ? undefined : true;
    };
  }

  /** A refusal is checked again with fresh paths: a deploy may have moved the root's link, or an inode been reused. */
  private async whyOutOfBounds(found: Found): Promise<string | undefined> {
    return (await this.whyOutOfKnownBounds(found, BOUNDS_MS)) && this.whyOutOfKnownBounds(found, RECHECK_MS);
  }

  private async whyOutOfKnownBounds({ realPath, info }: Found, maxAgeMs: number): Promise<string | undefined> {
    const { root, secrets } = await this.currentBounds(maxAgeMs);
    const { within } = this.settings;
    if (within !== undefined && this.namesBelow(within.realPath, realPath) === undefined)
      return "it is outside the link's target";
    if (within?.isFolder === false && (realPath !== within.realPath || info.kind === "directory"))
      return "the link was made for a file, and this is a folder now";
    const real = this.namesBelow(root, realPath);
    const note = (await secrets.whySecret(realPath, info)) ?? this.whyHidden(real ?? []);
    if (note !== undefined || real !== undefined) return note;
    if (this.settings.followSymlinks) return realPath.split(this.files.separator).map(whyInternal).find(Boolean);
    return "a link leaves the web root; files.follow_symlinks allows that";
  }

  private async whyNameIsRefused(found: Found): Promise<string | undefined> {
    const { names } = found;
    return (
      (await this.whyInHideList(found)) ??
      (names.some((name) => MAY_BE_AN_ALIAS.test(name)) ? this.whyAlias(names) : undefined)
    );
  }

  private async whyInHideList({ names, realPath, info }: Found): Promise<string | undefined> {
    const real = this.namesBelow((await this.currentBounds(BOUNDS_MS)).root, realPath);
    const hidden = await this.hiddenPaths();
    const isHidden = (each: readonly string[] = []): boolean =>
      each.length > 0 && hidden?.inside(each.slice(0, -1))(each.at(-1) ?? "", info.kind === "directory") === true;
    return isHidden(names) || isHidden(real) ? "it is in files.hide" : undefined;
  }

  private async whyGuarded({ names, realPath, info }: Found, purpose: Purpose): Promise<string | undefined> {
    const { runsPhp, followSymlinks } = this.settings;
    const { separator } = this.files;
    const spellings = [names.at(-1) ?? "", realPath.slice(realPath.lastIndexOf(separator) + 1)];
    if (runsPhp && purpose === "send" && info.kind === "file" && spellings.some(isPhpSource))
      return "PHP source is never sent";
    const { guardedFolders, root } = await this.currentBounds(BOUNDS_MS);
    const isRefused = (each: readonly string[] = []): boolean =>
      this.isRefused?.(each, info.kind === "directory") === true;
    if (purpose === "send" && (isRefused(names) || isRefused(this.namesBelow(root, realPath))))
      return "a case of `when` refuses it";
    if (purpose === "script" && info.kind === "file" && this.isRefusedScript?.(names))
      return "a case of `when` refuses it";
    if (guardedFolders === undefined) return undefined;
    // A route with no folder, such as /webhook, may run the front controller. One with a folder may not.
    const ignored = purpose === "front" && !guardedFolders.claimsFolder ? root : undefined;
    const note = guardedFolders.whyGuarded(realPath, { runsPhp, ignored });
    if (note !== undefined || !followSymlinks || this.namesBelow(root, realPath) !== undefined) return note;
    // A link inside a guarded folder guards its target too, so check each step of the path.
    for (let count = 0; count < names.length; count++) {
      const written = [this.folder, ...names.slice(0, count)].join(separator);
      const folder = await this.files.realPath(written).catch(() => written);
      const onTheWay = guardedFolders.whyGuarded(this.files.resolve(folder, names[count] ?? ""), { runsPhp, ignored });
      if (onTheWay !== undefined && !guardedFolders.leadsToClaim(this.files.resolve(folder, names[count] ?? "")))
        return onTheWay;
    }
    return undefined;
  }

  /** Rules are about real names, so a name that its folder does not list is refused. */
  private async whyAlias(names: readonly string[]): Promise<string | undefined> {
    for (const [at, name] of names.entries()) {
      if (!MAY_BE_AN_ALIAS.test(name)) continue;
      const listed = await this.files.list([this.folder, ...names.slice(0, at)].join(this.files.separator));
      if (!listed.includes(name) && !listed.map(foldName).includes(foldName(name))) return "not the file's own name";
    }
    return undefined;
  }

  private hiddenPaths(): Promise<HiddenPaths> | undefined {
    const { hide } = this.settings;
    if (hide.length > 0) this.hidden ??= import("./hidden-paths.ts").then(({ HiddenPaths }) => new HiddenPaths(hide));
    return this.hidden;
  }

  whyHidden(names: readonly string[]): string | undefined {
    for (const name of names) {
      if (name.includes("/") || name === ".." || (this.files.separator === "\\" && UNSAFE_ON_WINDOWS.test(name))) {
        return NOT_A_NAME;
      }
      const dotted = name.startsWith(".") || (name.charCodeAt(0) > 0x7f && foldName(name).startsWith("."));
      if (!dotted) continue;
      const why = whyInternal(name) ?? (name === ".well-known" || this.settings.dotfiles ? undefined : DOTFILE);
      if (why !== undefined) return why;
    }
    return undefined;
  }

  private namesBelow(folder: string, path: string): string[] | undefined {
    const { separator } = this.files;
    if (path === folder) return [];
    const prefix = folder.endsWith(separator) ? folder : folder + separator;
    return path.startsWith(prefix) ? path.slice(prefix.length).split(separator) : undefined;
  }

  private currentBounds(maxAgeMs: number): Promise<Bounds> {
    const now = this.platform.clock.elapsed();
    if (this.bounds === undefined || now - this.boundsReadAt >= maxAgeMs) {
      const realRoot = this.files.realPath(this.folder).catch(() => this.folder);
      this.boundsReadAt = now;
      const { folderGuards } = this.settings;
      const parts = [
        realRoot,
        this.secrets.current(maxAgeMs),
        folderGuards && KnownGuardedFolders.read(this.files, folderGuards),
      ] as const;
      this.bounds = Promise.all(parts).then(([root, secrets, guardedFolders]) => ({ root, secrets, guardedFolders }));
    }
    return this.bounds;
  }
}

function whyInternal(name: string): string | undefined {
  return isDraftName(name) ? "an unfinished upload" : isTrashName(name) ? "the trash is never served" : undefined;
}

/** Turns the failures that a visitor can cause into answers, and throws the rest. */
export function refusalFor(error: unknown): Refused {
  const code = errorCode(error);
  if (ABSENT.has(code)) return { status: 404, note: undefined };
  if (code === "EACCES" || code === "EPERM") return { status: 403, note: "Portico's user may not read it" };
  throw error;
}
