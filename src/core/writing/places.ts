// Which names may be written: those that could be read afterwards, and no others.

import { spellingOnDisk } from "../files/lookup.ts";
import type { Found, WebRoot } from "../files/web-root.ts";
import type { Disk, Listed } from "../platform/disk.ts";
import { isDraftName } from "../text/file-names.ts";
import type { Address, WritingContext } from "./context.ts";
import { keyOf } from "./lock-table.ts";
import { Refusal } from "./refusal.ts";

/** Finder leaves these in every folder that it opens or copies. */
export const FINDER_LITTER = /^(?:\._.*|\.DS_Store)$/s;
const UNFIT_NAME = /[\0-\x1f\x7f]/;

/** A name in a folder that exists. */
export interface Place extends Address {
  readonly parent: Found;
  /** The name itself, even if it is a link. */
  readonly path: string;
  /** What is there now. */
  readonly found: Found | undefined;
}

/** Something inside a folder, by its names below that. */
export interface Member {
  readonly below: readonly string[];
  readonly kind: "file" | "directory" | "draft";
}

function forbidden(note: string | undefined): Refusal {
  return new Refusal(403, "This name can't be written here.", { note: note ?? "it is no ordinary file or folder" });
}

export function placeKey({ found, path }: Pick<Place, "found" | "path">): string {
  return keyOf(found?.realPath ?? path);
}

export class Places {
  private readonly platform: WritingContext["platform"];
  private readonly maxEntries: number;

  constructor(platform: WritingContext["platform"], maxEntries: number) {
    this.platform = platform;
    this.maxEntries = maxEntries;
  }

  /** Throws `Refusal`. `kind` is what will be put there, if that is new. */
  async locate({ root, names: given }: Address, kind: "file" | "directory"): Promise<Place> {
    const names = await spellingOnDisk(root, given);
    const name = names.at(-1);
    if (name === undefined) throw new Refusal(403, "The top folder itself can't be changed.");
    if (name.includes("\0")) throw new Refusal(400, "A name can't hold control characters.");
    const parent = await root.find(names.slice(0, -1));
    if ("status" in parent && parent.note !== undefined) throw forbidden(parent.note);
    if ("status" in parent || parent.info.kind !== "directory")
      throw new Refusal(409, "The folder that this would go in does not exist. Make it first.");
    const planned = this.planned(parent, name, kind);
    const found = await root.find(names);
    if ("status" in found && (found.note !== undefined || (await this.platform.changes.inspect(planned.realPath))))
      throw forbidden(found.note);
    if ("status" in found && UNFIT_NAME.test(name)) throw new Refusal(400, "A name can't hold control characters.");
    const why = await root.whyUnwritable("status" in found ? planned : found);
    if (why !== undefined) throw forbidden(why);
    return { root, names, parent, path: planned.realPath, found: "status" in found ? undefined : found };
  }

  /** As `locate`, for something that has to be there. */
  async existing(address: Address): Promise<Place & { readonly found: Found }> {
    const missing = new Refusal(404, "There is nothing at this address.");
    const place = await this.locate(address, "file").catch((error: unknown) => {
      throw error instanceof Refusal && error.status === 409 ? missing : error;
    });
    if (place.found === undefined) throw missing;
    return { ...place, found: place.found };
  }

  /**
   * Everything inside a folder, parents first. Throws `Refusal` if the visitor may not have all of it, here or at `goal`.
   * For a `copy`, links are followed and nothing has to be writable.
   */
  async contents(root: WebRoot, top: Found, use: "remove" | "move" | "copy", goal?: Place): Promise<Member[]> {
    const members: Member[] = [];
    const disk = await this.platform.openDisk();
    const refuse = (note: string | undefined): never => {
      throw new Refusal(403, "This folder holds something that can't be changed or copied from here.", {
        note: note ?? "a broken link or special file",
      });
    };
    const visit = async (folder: Found, there: Found | undefined, trail: readonly string[]): Promise<void> => {
      if (trail.includes(folder.realPath)) throw new Refusal(508, "A link in this folder leads round in a circle.");
      if (use === "remove" && !(await this.platform.changes.mayWrite(folder.realPath)))
        refuse("Portico's user may not write to a folder in it");
      const [shows, takes] = [await root.childRule(folder), there && (await goal?.root.childRule(there))];
      for await (const entry of entriesOf(disk, folder)) {
        const { name } = entry;
        const below = [...folder.names.slice(top.names.length), name];
        if (isDraftName(name)) members.push({ below, kind: "draft" });
        if (isDraftName(name) || (entry.isFile() && FINDER_LITTER.test(name) && !root.settings.dotfiles)) continue;
        const isPlain = entry.isFile() && shows(name, false) === true && root.settings.readOnly.length === 0;
        const child = isPlain ? undefined : await root.find([...folder.names, name]);
        if (child !== undefined && "status" in child) return refuse(child.note);
        const why = child === undefined || use === "copy" ? undefined : await root.whyUnwritable(child);
        if (why !== undefined) return refuse(why);
        if (use === "move" && entry.isSymbolicLink() && root.settings.followSymlinks)
          return refuse("a moved link could lead anywhere");
        const kind = child?.info.kind === "directory" && (use === "copy" || entry.isDirectory()) ? "directory" : "file";
        const planned = there && this.planned(there, name, kind);
        if (
          planned !== undefined &&
          (takes?.(name, kind === "directory") !== true || goal?.root.settings.readOnly.length)
        ) {
          const whyNotThere = await goal?.root.whyUnwritable(planned);
          if (whyNotThere !== undefined) return refuse(whyNotThere);
        }
        if (members.push({ below, kind }) > this.maxEntries)
          throw new Refusal(
            403,
            "This folder holds too much to check at once (limits.search_entries). Do it in parts.",
          );
        if (kind === "directory") await visit(child as Found, planned, [...trail, folder.realPath]);
      }
    };
    await visit(top, goal && this.planned(goal.parent, goal.names.at(-1) ?? "", "directory"), []);
    return members;
  }

  /** What `find` would give, if this were made. */
  private planned(parent: Found, name: string, kind: "file" | "directory"): Found {
    const { separator } = this.platform.files;
    const within = (folder: string): string => (folder.endsWith(separator) ? folder : folder + separator) + name;
    const info = { ...parent.info, kind, inode: 0, size: -1 };
    return { names: [...parent.names, name], path: within(parent.path), realPath: within(parent.realPath), info };
  }
}

/** All of a folder's entries, hidden ones too. */
export async function* entriesOf(disk: Disk, folder: Found): AsyncGenerator<Listed> {
  for (let batch = await disk.list(`${folder.realPath}/`); ; batch = await batch.rest.read()) {
    if (batch instanceof Error) throw batch;
    let isRead = false;
    try {
      yield* batch.entries;
      isRead = true;
    } finally {
      if (!isRead) batch.rest?.close();
    }
    if (batch.rest === undefined) return;
  }
}
