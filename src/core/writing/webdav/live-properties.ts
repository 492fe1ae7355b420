// RFC 4918 section 15, and RFC 4331.

import { registeredTypeOf } from "../../files/media-types.ts";
import type { Found } from "../../files/web-root.ts";
import type { Space } from "../../platform/file-changes.ts";
import { versionTag } from "../../platform/files.ts";
import type { Lock } from "../lock-table.ts";
import { appliesTo, keyOf } from "../lock-table.ts";
import { dav, xmlText } from "./xml.ts";

/** The end of the year 9999, as HTTP dates have four digits for it. */
const MAX_DATE_MS = 253402300799000;

/** What a property's value is worked out from. */
export interface Subject {
  readonly found: Found;
  readonly locks: readonly Lock[];
  readonly canLock: boolean;
  readonly space: Space | undefined;
  readonly now: number;
}

export function lockXml(lock: Lock, now: number): string {
  const { token, href, isDeep, isShared, owner, expiresAt } = lock;
  const parts = [
    dav("locktype", dav("write")),
    dav("lockscope", dav(isShared ? "shared" : "exclusive")),
    dav("depth", isDeep ? "infinity" : "0"),
    owner,
    dav("timeout", `Second-${Math.max(1, Math.round((expiresAt - now) / 1000))}`),
    dav("locktoken", dav("href", token)),
    dav("lockroot", dav("href", xmlText(href))),
  ];
  return dav("activelock", parts.join(""));
}

const LOCK_KINDS = ["exclusive", "shared"]
  .map((scope) => dav("lockentry", dav("lockscope", dav(scope)) + dav("locktype", dav("write"))))
  .join("");

function dateOf({ info }: Found): Date {
  return new Date(Math.max(0, Math.min(MAX_DATE_MS, info.modifiedMs)));
}

function ofFile(value: (found: Found) => string): (subject: Subject) => string | undefined {
  return ({ found }) => (found.info.kind === "file" ? value(found) : undefined);
}

/** Each gives XML, or undefined if the resource has no such property. */
export const LIVE_PROPERTIES: ReadonlyMap<string, (subject: Subject) => string | undefined> = new Map(
  Object.entries<(subject: Subject) => string | undefined>({
    resourcetype: ({ found }) => (found.info.kind === "directory" ? dav("collection") : ""),
    displayname: ({ found }) => xmlText(found.names.at(-1) ?? ""),
    getcontentlength: ofFile(({ info }) => String(info.size)),
    getcontenttype: ofFile(({ names }) => registeredTypeOf(names.at(-1) ?? "") ?? "application/octet-stream"),
    getetag: ({ found }) => `"${versionTag(found.info)}"`,
    getlastmodified: ({ found }) => dateOf(found).toUTCString(),
    // Not every file system knows when a file was made.
    creationdate: ({ found }) => dateOf(found).toISOString().replace(/\.\d+/, ""),
    supportedlock: ({ canLock }) => (canLock ? LOCK_KINDS : ""),
    lockdiscovery: ({ found, locks, now }) =>
      locks
        .filter((lock) => appliesTo(lock, keyOf(found.realPath)))
        .map((lock) => lockXml(lock, now))
        .join(""),
    // `space` is known only when one of these is asked for by name.
    "quota-available-bytes": ({ space }) => space && String(space.available),
    "quota-used-bytes": ({ space }) => space && String(space.used),
  }),
);
