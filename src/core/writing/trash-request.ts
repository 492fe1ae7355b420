// The trash as a visitor sees it: `FOLDER/?trash` lists what was deleted from a folder and below it.

import { spellingOnDisk } from "../files/lookup.ts";
import type { Found } from "../files/web-root.ts";
import { JSON_TYPE, sendEmpty, sendText } from "../http/pages.ts";
import { decodeSegment } from "../net/url-path.ts";
import type { Conditions } from "./conditions.ts";
import { type Address, hrefOf, type WriteRequest } from "./context.ts";
import { keyOf } from "./lock-table.ts";
import type { TrashJson } from "./methods.ts";
import { planned } from "./places.ts";
import { Refusal } from "./refusal.ts";
import { type Store, touchedByRemoving, touchedByWriting } from "./store.ts";
import type { TrashEntry } from "./trash.ts";
import { authorize, type Member } from "./trees.ts";

const MAX_LISTED = 1000;

/** An entry that this visitor could have deleted. */
interface Deleted {
  readonly entry: TrashEntry;
  readonly slot: string;
  /** Where it was, below the folder that is asked. */
  readonly below: readonly string[];
  readonly kind: "file" | "directory";
}

export class TrashRequest {
  private readonly store: Store;
  private readonly request: WriteRequest;
  private readonly conditions: Conditions;

  constructor(store: Store, request: WriteRequest, conditions: Conditions) {
    this.store = store;
    this.request = request;
    this.conditions = conditions;
  }

  async answer(): Promise<void> {
    const { exchange, root, names, url } = this.request;
    const { method } = exchange.request;
    if (root.settings.write !== true || root.settings.listing === false)
      throw new Refusal(403, "There is a trash only where files can be listed and removed.");
    const folder = await root.find(await spellingOnDisk(root, names));
    if ("status" in folder || folder.info.kind !== "directory") throw new Refusal(404, "There is no such folder.");
    const entries = await this.store.trash.near(folder.realPath);
    const [, id, name] = /^\?trash(?:=([\w-]*))?(?:&name=([^&]+))?$/.exec(url.query) ?? [];
    if (method === "GET" && !id) return this.list(folder, entries);
    if (!id || (method !== "POST" && method !== "DELETE"))
      throw new Refusal(400, "GET ?trash lists the trash, POST ?trash=ID restores, and DELETE ?trash=ID removes.");
    const entry = entries.find((each) => each.id === id);
    const deleted = entry && (await this.open(folder, entry));
    if (deleted === undefined) throw new Refusal(404, "This is no longer in the trash.");
    if (method === "POST") return this.restore(folder, deleted, name);
    await this.store.trash.purge(deleted.entry);
    sendEmpty(exchange, 204);
  }

  private async list(folder: Found, all: readonly TrashEntry[]): Promise<void> {
    const entries: TrashJson["entries"][number][] = [];
    for (const entry of all) {
      if (entries.length > MAX_LISTED) break;
      const deleted = await this.open(folder, entry);
      if (deleted === undefined) continue;
      const { id, bytes: size, deletedAt } = entry;
      const path = deleted.below.join("/");
      entries.push({ id, path, type: deleted.kind, size, deleted: new Date(deletedAt).toISOString() });
    }
    const json: TrashJson = { entries: entries.slice(0, MAX_LISTED), more: entries.length > MAX_LISTED };
    sendText(this.request.exchange, 200, JSON_TYPE, JSON.stringify(json), { "Cache-Control": "no-store" });
  }

  /** Undefined unless it was inside the folder, and this visitor could remove all of it if it were there again. */
  private async open(folder: Found, entry: TrashEntry): Promise<Deleted | undefined> {
    const { context, trash } = this.store;
    const opened = await trash.open(entry);
    const [home, top] = [keyOf(opened?.home ?? ""), keyOf(folder.realPath)];
    if (opened === undefined || home === top || !home.startsWith(top)) return undefined;
    const { slot } = opened;
    const below = opened.home.slice(top.length).split(context.platform.files.separator);
    const kind = (await context.platform.changes.inspect(slot))?.kind === "directory" ? "directory" : "file";
    const found = below.reduce(
      (parent, name, at) => planned(context, parent, name, at === below.length - 1 ? kind : "directory"),
      folder,
    );
    if ((await this.request.root.whyUnwritable(found)) !== undefined) return undefined;
    return this.membersAt(slot, found, "DELETE").then(
      () => ({ entry, slot, below, kind }),
      (error: unknown) => {
        if (!(error instanceof Refusal)) throw error;
        return undefined;
      },
    );
  }

  private async membersAt(slot: string, found: Found, method: "DELETE" | "PUT"): Promise<Member[]> {
    const { root, permits } = this.request;
    const members = await this.store.trees.members({ use: "move", path: slot, from: undefined, to: { root, found } });
    await authorize({ root, names: found.names, permits }, method, members);
    return members;
  }

  /** Folders that have gone since are made again. What has the name now is replaced only with `Overwrite: T`. */
  private async restore(folder: Found, { entry, slot, below, kind }: Deleted, newName?: string): Promise<void> {
    const { store, request, conditions } = this;
    const { exchange } = request;
    const name = newName === undefined ? below.at(-1) : decodeSegment(newName);
    if (name === undefined || /^\.\.?$|\//.test(name))
      throw new Refusal(400, "The name must be one name, with no folder.");
    const names = [...folder.names, ...below.slice(0, -1), name];
    const addressAt = (depth: number): Address => store.current({ ...request, names: names.slice(0, depth) });
    const replaces = exchange.request.fields.get("overwrite")?.toUpperCase() === "T";
    await store.transact([folder.realPath], async (transaction) => {
      for (let depth = folder.names.length + 1; depth < names.length; depth++) {
        const parent = await store.places.locate(addressAt(depth), "directory");
        if (parent.found !== undefined) continue;
        await conditions.check(parent, touchedByWriting(parent));
        const { files } = store.context.platform;
        const twin = await files.stat(files.resolve(slot, ...names.slice(depth).map(() => "..")));
        await transaction.makeFolder(parent.path, twin.mode);
      }
      const goal = await store.places.locate(addressAt(names.length), kind);
      if (goal.found !== undefined && !replaces) throw new Refusal(412, "Something has that name already.");
      await conditions.check(goal, touchedByRemoving(goal));
      const members = await this.membersAt(slot, planned(store.context, goal.parent, name, kind), "PUT");
      await store.admit(goal, goal.path);
      await store.install(transaction, slot, goal, { isDraft: false });
      if (goal.found === undefined) store.follow(transaction, slot, goal.path, members);
      transaction.afterCommit(() => store.trash.purge(entry));
    });
    sendEmpty(exchange, 201, { Location: hrefOf({ root: request.root, names }, kind === "directory") });
  }
}
