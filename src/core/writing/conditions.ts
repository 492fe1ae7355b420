import { spellingOnDisk } from "../files/lookup.ts";
import { parseDate } from "../http/dates.ts";
import type { Fields } from "../http/fields.ts";
import { type FileInfo, versionTag } from "../platform/files.ts";
import type { WriteRequest, WritingContext } from "./context.ts";
import { appliesTo, keyOf, type Lock } from "./lock-table.ts";
import { type Place, placeKey } from "./places.ts";
import { Refusal } from "./refusal.ts";

// RFC 4918 section 10.4.

interface IfCondition {
  readonly negated: boolean;
  readonly kind: "token" | "etag";
  readonly value: string;
}

/** It holds if all its conditions do. The header holds if any list does. */
interface IfList {
  /** Undefined for the request's own target. */
  readonly url: string | undefined;
  readonly conditions: readonly IfCondition[];
}

const MAX_LISTS = 64;
const LIST = /\s*(?:<([^>]*)>\s*)?\(((?:\s*(?:not\s*)?(?:<[^>]*>|\[[^\]]*\]))+)\s*\)\s*,?/iy;
const CONDITION = /(not\s*)?(?:<([^>]*)>|\[([^\]]*)\])/gi;

/** Throws `Refusal`. */
function parseIf(header: string): IfList[] {
  const lists: IfList[] = [];
  for (let at = 0; at < header.length; at = LIST.lastIndex) {
    LIST.lastIndex = at;
    const match = LIST.exec(header);
    if (match === null || lists.length === MAX_LISTS)
      throw new Refusal(400, "The If header is malformed, or too long.");
    const conditions = [...(match[2] ?? "").matchAll(CONDITION)].map(
      ([, not, token, etag = ""]): IfCondition => ({
        negated: not !== undefined,
        kind: token === undefined ? "etag" : "token",
        value: token ?? etag,
      }),
    );
    lists.push({ url: match[1] ?? lists.at(-1)?.url, conditions });
  }
  return lists;
}

/** What a write touches, as keys of the lock table. */
export interface Touched {
  /** Resources that are modified, or gain or lose a member. */
  readonly keys: readonly string[];
  /** Resources that are removed recursively. */
  readonly trees?: readonly string[];
}

/** A client may give the tag of a compressed form, which starts with the file's own. Some leave out the quotes. */
function isTagOf(tag: string, info: FileInfo | undefined): boolean {
  const bare = tag.trim().replace(/^"(.*)"$/, "$1");
  return info !== undefined && (bare === "*" || `${bare}-`.startsWith(`${versionTag(info)}-`));
}

/** Whether the conditions of RFC 9110 section 13.1 hold for a write. */
export function httpConditionsHold(fields: Fields, info: FileInfo | undefined, now: number): boolean {
  const [match, noneMatch] = [fields.get("if-match"), fields.get("if-none-match")];
  if (noneMatch?.split(",").some((tag) => isTagOf(tag.replace("W/", ""), info))) return false;
  if (match !== undefined) return match.split(",").some((tag) => isTagOf(tag, info));
  return !(Math.floor(Number(info?.modifiedMs) / 1000) * 1000 > parseDate(fields.get("if-unmodified-since"), now));
}

/** One request's conditions and lock tokens. */
export class Conditions {
  private readonly context: WritingContext;
  private readonly request: WriteRequest;
  private readonly lists: readonly IfList[];

  constructor(context: WritingContext, request: WriteRequest) {
    this.context = context;
    this.request = request;
    this.lists = parseIf(request.exchange.request.fields.get("if") ?? "");
  }

  /** Whether the request carries this lock's token, and comes from its user. */
  owns({ token, user }: Lock): boolean {
    const carried = this.lists.some(({ conditions }) => conditions.some(({ value }) => value === token));
    return carried && user === (this.request.exchange.user ?? "");
  }

  /** Throws `Refusal` unless the request may go on. `target` is what its URL names. */
  async check(target: Pick<Place, "found" | "path">, { keys, trees = [] }: Touched): Promise<void> {
    const { tables, platform } = this.context;
    const failed = new Refusal(412, "A condition of the request does not hold. The file may have changed.");
    if (!httpConditionsHold(this.request.exchange.request.fields, target.found?.info, platform.clock.now()))
      throw failed;
    const near = await tables.locks.near([placeKey(target), ...keys, ...trees]);
    const inside = near.filter((lock) => trees.some((tree) => lock.key.startsWith(tree))).map(({ key }) => key);
    const groups = [...keys, ...inside].map((key) => near.filter((lock) => appliesTo(lock, key)));
    // Clients put the tokens of a parent or a destination in a list with no URL too.
    const own = [...near.filter((lock) => appliesTo(lock, placeKey(target))), ...groups.flat()];
    if (this.lists.length > 0 && !(await this.anyListHolds(target.found?.info, own))) throw failed;
    const [blocking] = groups.find((locks) => locks.length > 0 && !locks.some((lock) => this.owns(lock))) ?? [];
    if (blocking === undefined) return;
    const condition = { name: "lock-token-submitted", href: blocking.href };
    throw new Refusal(423, "Another program has locked this. Close it there, or try again later.", { condition });
  }

  private async anyListHolds(ownInfo: FileInfo | undefined, ownLocks: readonly Lock[]): Promise<boolean> {
    for (const { url, conditions } of this.lists) {
      const [info, locks] = url === undefined ? [ownInfo, ownLocks] : await this.stateOf(url);
      const holds = ({ kind, value, negated }: IfCondition): boolean =>
        negated !==
        (kind === "etag" ? isTagOf(value.replace("W/", ""), info) : locks.some(({ token }) => token === value));
      if (conditions.every(holds)) return true;
    }
    return false;
  }

  private async stateOf(url: string): Promise<[FileInfo | undefined, readonly Lock[]]> {
    const address = this.request.resolve(url);
    if (address === undefined) return [undefined, []];
    const { root } = address;
    const names = await spellingOnDisk(root, address.names);
    const found = await root.find(names);
    // A missing resource is covered by its folder's locks.
    const nearest = "info" in found ? found : await root.find(names.slice(0, -1));
    if ("status" in nearest) return [undefined, []];
    const key = keyOf(nearest.realPath);
    const locks = (await this.context.tables.locks.near([key])).filter((lock) => appliesTo(lock, key));
    return ["info" in found ? found.info : undefined, locks];
  }
}
