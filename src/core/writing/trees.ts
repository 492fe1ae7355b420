// Walks a folder to check that the visitor and the OS allow all of it to be removed, moved or copied. This comes first,
// since a removal that stops halfway can't be undone.

import type { Found, WebRoot } from "../files/web-root.ts";
import { DOTFILE } from "../files/web-root.ts";
import { permitted } from "../http/permission.ts";
import type { Inspected } from "../platform/file-changes.ts";
import { STICKY } from "../platform/file-changes.ts";
import { isDraftName, isTrashName } from "../text/file-names.ts";
import type { Address, WritingContext } from "./context.ts";
import { hrefOf, joinPath } from "./context.ts";
import { Mounts } from "./mounts.ts";
import { FINDER_FILE, planned } from "./places.ts";
import { Refusal, writeProtected } from "./refusal.ts";

const AT_ONCE = 64;

/** An entry of a tree. `below` is its path from the top, and empty for the top itself. */
export interface Member {
  readonly below: readonly string[];
  /** For a copy, a link's target is described. */
  readonly info: Inspected;
  /** Set for Portico's own folders, which are not walked. */
  readonly own?: "draft" | "trash";
}

/** An existing or planned file, with the root whose rules apply. */
export interface Located {
  readonly root: WebRoot;
  readonly found: Found;
}

export interface Survey {
  /** `copy` follows links, and needs nothing to be writable. `remove` also asks the system about each member. */
  readonly use: "remove" | "move" | "copy";
  readonly path: string;
  /** Undefined for something in the trash. */
  readonly from: Located | undefined;
  readonly to?: Located | undefined;
}

export function sizeOf(members: readonly Member[]): number {
  return members.reduce((sum, { info }) => sum + (info.kind === "file" ? info.size : 0), 0);
}

/** Throws `Refusal` unless the sign-in service, if there is one, lets the visitor use this method on each of the members. */
export async function authorize(
  { root, names, permits }: Pick<Address, "root" | "names" | "permits">,
  method: string,
  members: readonly { below: Member["below"]; info: Pick<Inspected, "kind">; own?: Member["own"] }[],
): Promise<void> {
  if (permits === undefined) return;
  const hrefs = members
    .filter(({ own }) => own === undefined)
    .map(({ below, info }) => hrefOf({ root, names: [...names, ...below] }, info.kind === "directory"));
  const allowed = new Set(await permitted(permits, method, hrefs, (href) => href));
  const refused = hrefs.find((href) => !allowed.has(href));
  if (refused !== undefined)
    throw new Refusal(403, "This takes in an address that you may not use.", {
      note: `auth.forward: the service refused ${method} ${refused}`,
    });
}

function offLimits(note: string | undefined): Refusal {
  const message =
    note === DOTFILE
      ? "This folder holds a name that starts with a dot, and files.dotfiles is off."
      : "This folder holds something that can't be changed or copied from here.";
  return new Refusal(403, message, { note: note ?? "it holds a broken link or a special file" });
}

function mounted(point: string, isItself: boolean): Refusal {
  const message = isItself
    ? "This is a mount point or a subvolume, so it can only be removed or renamed on the server."
    : "A drive or a subvolume is mounted inside this folder, so it can only be removed or moved on the server.";
  return new Refusal(403, message, { note: `something is mounted at ${point}` });
}

export class Trees {
  private readonly context: WritingContext;
  private readonly maxEntries: number;

  constructor(context: WritingContext, maxEntries: number) {
    this.context = context;
    this.maxEntries = maxEntries;
  }

  /** Why the system would not let this name be removed or renamed. It does not look inside a folder, except for mounts. */
  async whyStuck(path: string): Promise<Refusal | undefined> {
    const { platform } = this.context;
    const folder = platform.files.resolve(path, "..");
    const [info, parent] = await Promise.all([this.inspect(path), this.inspect(folder)]);
    const point = await (await Mounts.read(platform)).within(path);
    if (point !== undefined) return mounted(point, point.length === path.length);
    if (info.kind === "directory" && info.device !== parent.device) return mounted(path, true);
    return writeProtected("folder", await platform.changes.whyProtected(folder)) ?? this.whyPinned(path, info, parent);
  }

  /** The whole tree, parents first. Throws `Refusal` unless each member may leave `from` and be put at `to`. */
  async members({ use, path, from, to }: Survey): Promise<Member[]> {
    const { files, changes } = this.context.platform;
    const stuck = use === "copy" || from === undefined ? undefined : await this.whyStuck(path);
    if (stuck !== undefined) throw stuck;
    const members: Member[] = [];
    const visit = async (member: Member, real: string, sides: (Located | undefined)[], trail: readonly string[]) => {
      if (members.push(member) > this.maxEntries)
        throw new Refusal(403, "This folder holds too much to check at once (limits.search_entries). Do it in parts.");
      if (member.info.kind !== "directory" || member.own !== undefined) return;
      if (trail.includes(real)) throw new Refusal(508, "A link in this folder leads round in a circle.");
      const names = await files.list(real);
      if (use === "remove" && names.length > 0 && (await changes.whyProtected(real)))
        throw new Refusal(403, "This holds a folder that Portico's user may not write to.", {
          note: `${real} is read-only`,
        });
      const check = await this.checkerFor(use, real, member, sides);
      for (let at = 0; at < names.length; at += AT_ONCE) {
        for (const child of await Promise.all(names.slice(at, at + AT_ONCE).map(check)))
          if (child !== undefined) await visit(child.member, child.real, child.sides, [...trail, real]);
      }
    };
    await visit({ below: [], info: await this.inspect(path) }, path, [from, to], []);
    return members;
  }

  /** The check for each name in one folder. It gives undefined for one that has gone meanwhile. */
  private async checkerFor(use: Survey["use"], folder: string, parent: Member, [from, to]: (Located | undefined)[]) {
    const { context } = this;
    const [shows, takes] = await Promise.all([from, to].map((side) => side?.root.childRule(side.found)));
    return async (name: string) => {
      let real = joinPath(context, folder, [name]);
      let info = await context.platform.changes.inspect(real);
      // Deno can list a name that is not UTF-8, but not use it.
      if (info === undefined && name.includes("\ufffd")) throw offLimits(`this runtime can't open ${real}`);
      if (info === undefined) return undefined;
      const below = [...parent.below, name];
      const own = isDraftName(name) ? "draft" : isTrashName(name) ? "trash" : undefined;
      if (own !== undefined) return { member: { below, info, own } satisfies Member, real, sides: [] };
      if (use !== "copy" && info.kind === "directory" && info.device !== parent.info.device) throw mounted(real, false);
      const kept = use === "remove" ? await this.whyPinned(real, info, parent.info) : undefined;
      if (kept !== undefined) throw kept;
      if (info.kind === "other") throw offLimits(undefined);
      // Finder's files go wherever their folder goes, even where they are not shown.
      const isFinders = info.kind === "file" && FINDER_FILE.test(name);
      const isPlain = (side: Located, rule: typeof shows): boolean =>
        (isFinders && !side.root.settings.dotfiles) ||
        (rule?.(name, info?.kind === "directory") === true && side.root.settings.readOnly.length === 0);
      let here = from && planned(context, from.found, name, info);
      if (from !== undefined && here !== undefined && (info.kind === "link" || !isPlain(from, shows))) {
        here = await this.check(use, from.root, here, to !== undefined);
        if (use === "copy") [real, info] = [here.realPath, await this.inspect(here.realPath)];
      }
      const there = to && planned(context, to.found, name, info.kind === "directory" ? "directory" : "file");
      const why = to && there && !isPlain(to, takes) ? await to.root.whyUnwritable(there) : undefined;
      if (why !== undefined) throw offLimits(why);
      const sides = [from && here && { ...from, found: here }, to && there && { ...to, found: there }];
      return { member: { below, info }, real, sides };
    };
  }

  /** Applies a root's rules to one member, and gives what it leads to. */
  private async check(use: Survey["use"], root: WebRoot, member: Found, isMoved: boolean): Promise<Found> {
    const isLink = member.info.kind === "link";
    const found = await root.find(member.names);
    const isBroken = isLink && "status" in found && found.note === undefined;
    if ("status" in found && (use === "copy" || !isBroken)) throw offLimits(found.note);
    if (use === "copy") return found as Found;
    const why = await root.whyUnwritable("status" in found ? member : found);
    if (why !== undefined) throw offLimits(why);
    if (isLink && isMoved && root.settings.followSymlinks) throw offLimits("a moved link could lead anywhere");
    return member;
  }

  /** A sticky folder or an immutable file prevents removal even with write access to the folder. */
  private async whyPinned(path: string, info: Inspected, parent: Inspected): Promise<Refusal | undefined> {
    const { changes } = this.context.platform;
    const isForeign = changes.user !== info.owner && changes.user !== parent.owner;
    if ((parent.mode & STICKY) !== 0 && isForeign && !(await changes.overridesSticky()))
      return new Refusal(
        403,
        "This is, or holds, another user's file in a folder where only its owner may remove it.",
        {
          note: `${path} is another user's, in a sticky folder`,
        },
      );
    // On Windows the same code means the read-only attribute, which does not stop a removal.
    if (info.kind !== "link" && changes.user !== undefined && (await changes.whyProtected(path)) === "EPERM")
      return new Refusal(403, "This is, or holds, a file that is marked immutable.", { note: `${path} is immutable` });
    return undefined;
  }

  private async inspect(path: string): Promise<Inspected> {
    const info = await this.context.platform.changes.inspect(path);
    if (info === undefined) throw new Refusal(404, "There is nothing at this address.");
    return info;
  }
}
