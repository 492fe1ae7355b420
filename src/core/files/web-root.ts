import type { FileSettings, Settings } from "../config/settings.ts";
import { errorCode } from "../errors.ts";
import type { FileInfo, Files } from "../platform/files.ts";
import type { Platform } from "../platform/platform.ts";
import type { HiddenPaths } from "./hidden-paths.ts";

/** How long the real paths of the root and of the secrets are taken as known. */
const BOUNDS_MS = 1000;
const RECHECK_MS = 1;
const ABSENT = new Set(["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG", "EINVAL", "EILSEQ"]);
// Separators, streams and devices.
const UNSAFE_ON_WINDOWS = /[\\:]|[. ]$|^(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$)/i;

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

interface Bounds {
  readonly root: string;
  readonly data: string;
  readonly config: readonly string[];
  readonly keys: readonly string[];
}

export interface Secrets {
  readonly dataFolder: string;
  readonly configFile: string | undefined;
  readonly keyFiles: readonly string[];
}

/** Every server's, as one server's web root may hold another's keys. */
export function secretsOf({ file, servers }: Settings, dataFolder: string): Secrets {
  const keyFiles = servers.flatMap(({ tls }) => tls.certificates.map(({ paths }) => paths.key));
  return { dataFolder, configFile: file, keyFiles };
}

/** The one rule for what a visitor may see under a web root. */
export class WebRoot {
  readonly folder: string;
  private readonly platform: Platform;
  private readonly files: Files;
  private readonly settings: FileSettings;
  private readonly secrets: Secrets;
  private bounds: Promise<Bounds> | undefined;
  private hidden: Promise<HiddenPaths> | undefined;
  private boundsReadAt = 0;

  constructor(platform: Platform, folder: string, settings: FileSettings, secrets: Secrets) {
    this.platform = platform;
    this.files = platform.files;
    this.folder = folder;
    this.settings = settings;
    this.secrets = secrets;
  }

  /** Finds the file or folder at these names below the root, if a visitor may have it. */
  async find(names: readonly string[]): Promise<Found | Refused> {
    const hidden = this.whyHidden(names);
    if (hidden !== undefined) return { status: 404, note: hidden };
    const path = [this.folder, ...names].join(this.files.separator);
    try {
      const realPath = await this.files.realPath(path);
      // The root may be a link that a deploy has just moved, so a refusal gets a second look.
      let bounds = await this.currentBounds(BOUNDS_MS);
      if (this.whyOutOfBounds(realPath, bounds) !== undefined) bounds = await this.currentBounds(RECHECK_MS);
      const note = this.whyOutOfBounds(realPath, bounds);
      if (note !== undefined) return { status: 404, note };
      const info = await this.files.stat(realPath);
      if (info.kind === "other") return { status: 404, note: undefined };
      const hidden = await this.hiddenPaths();
      const isHidden = (each: readonly string[] | undefined): boolean =>
        each !== undefined &&
        each.length > 0 &&
        hidden?.inside(each.slice(0, -1))(each.at(-1) ?? "", info.kind === "directory") === true;
      if (isHidden(names) || isHidden(this.namesBelow(bounds.root, realPath)))
        return { status: 404, note: "it is in files.hide" };
      return { names, path, realPath, info };
    } catch (error) {
      return refusalFor(error);
    }
  }

  /** What `find` would say of each child of a folder, without asking the disk. It is not for links. */
  async childRule(folder: Found): Promise<(name: string, isFolder: boolean) => boolean> {
    const [bounds, hidden] = [await this.currentBounds(BOUNDS_MS), await this.hiddenPaths()];
    const spellings = [folder.names, this.namesBelow(bounds.root, folder.realPath) ?? folder.names];
    const tests = hidden === undefined ? [] : spellings.map((names) => hidden.inside(names));
    const prefix = folder.realPath.endsWith(this.files.separator)
      ? folder.realPath
      : folder.realPath + this.files.separator;
    const nearSecret = [bounds.data, ...bounds.config, ...bounds.keys].some((secret) => secret.startsWith(prefix));
    return (name, isFolder) =>
      this.whyHidden([name]) === undefined &&
      !(nearSecret && this.whyOutOfBounds(prefix + name, bounds)) &&
      !tests.some((hides) => hides(name, isFolder));
  }

  private hiddenPaths(): Promise<HiddenPaths> | undefined {
    const { hide } = this.settings;
    if (hide.length > 0) this.hidden ??= import("./hidden-paths.ts").then(({ HiddenPaths }) => new HiddenPaths(hide));
    return this.hidden;
  }

  private whyHidden(names: readonly string[]): string | undefined {
    for (const name of names) {
      if (name.includes("/") || name === ".." || (this.files.separator === "\\" && UNSAFE_ON_WINDOWS.test(name))) {
        return "not a file name";
      }
      if (name.startsWith(".") && name !== ".well-known" && !this.settings.dotfiles) {
        return "a dotfile; files.dotfiles allows them";
      }
    }
    return undefined;
  }

  private whyOutOfBounds(realPath: string, { root, data, config, keys }: Bounds): string | undefined {
    if (this.namesBelow(data, realPath) !== undefined) return "the data folder is never served";
    // An editor's backup holds the same secrets.
    const isCopyOf = (file: string): boolean =>
      realPath.startsWith(file) && /^(?:~|\.(?:bak|old|orig|save|tmp))?$/.test(realPath.slice(file.length));
    if (config.some(isCopyOf)) return "the config file is never served";
    if (keys.some(isCopyOf)) return "a key of tls.certificates is never served";
    const names = this.namesBelow(root, realPath);
    if (names !== undefined) return this.whyHidden(names);
    return this.settings.followSymlinks ? undefined : "a link leaves the web root; files.follow_symlinks allows that";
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
      this.boundsReadAt = now;
      this.bounds = this.readBounds();
    }
    return this.bounds;
  }

  private async readBounds(): Promise<Bounds> {
    const { files } = this;
    const real = (path: string): Promise<string> => files.realPath(path).catch(() => path);
    // The second form holds while an editor has the file moved away.
    const spellings = async (file: string): Promise<string[]> => [
      await real(file),
      files.resolve(await real(files.resolve(file, "..")), file.split(files.separator).pop() ?? ""),
    ];
    const { dataFolder, configFile, keyFiles } = this.secrets;
    const [root, data] = await Promise.all([real(this.folder), real(dataFolder)]);
    const config = configFile === undefined ? [] : await spellings(configFile);
    return { root, data, config, keys: (await Promise.all(keyFiles.map(spellings))).flat() };
  }
}

/** Turns the failures that a visitor can cause into answers, and throws the rest. */
export function refusalFor(error: unknown): Refused {
  const code = errorCode(error);
  if (ABSENT.has(code)) return { status: 404, note: undefined };
  if (code === "EACCES" || code === "EPERM") return { status: 403, note: "Portico's user may not read it" };
  throw error;
}
