// RFC 4918 section 9.2.

import type { Found } from "../../files/web-root.ts";
import { parseDate } from "../../http/dates.ts";
import { sendText } from "../../http/pages.ts";
import { utf8Bytes } from "../../text/bytes.ts";
import type { Conditions } from "../conditions.ts";
import type { Address, WriteRequest } from "../context.ts";
import { hrefOf } from "../context.ts";
import { keyOf } from "../lock-table.ts";
import { MAX_PROPERTY_BYTES } from "../properties.ts";
import { timeFromSeconds } from "../receive.ts";
import { Refusal } from "../refusal.ts";
import { refuseInDropBox, type Store } from "../store.ts";
import { LIVE_PROPERTIES } from "./live-properties.ts";
import type { XmlElement, XmlName } from "./xml.ts";
import {
  DAV,
  davChild,
  davDocument,
  elementsIn,
  idOf,
  nameOfId,
  readXml,
  responseXml,
  serialize,
  XML_TYPE,
} from "./xml.ts";

/** How rclone, and Explorer, set a file's time. */
const OWNCLOUD_TIME = "{DAV:}lastmodified";
const WINDOWS_TIME = "{urn:schemas-microsoft-com:}Win32LastModifiedTime";

interface Change {
  readonly property: XmlElement;
  readonly removes: boolean;
}

function readChanges(body: XmlElement | undefined): Change[] {
  const changes = elementsIn(body)
    .filter(({ namespace, name }) => namespace === DAV && (name === "set" || name === "remove"))
    .flatMap((step) =>
      elementsIn(davChild(step, "prop")).map((property) => ({ property, removes: step.name === "remove" })),
    );
  if (changes.length === 0) throw new Refusal(400, "A propertyupdate needs a property to set or remove.");
  return changes;
}

function timeIn({ property, removes }: Change, now: number): number | undefined {
  const [id, text] = [idOf(property), property.children.join("").trim()];
  if (removes) return undefined;
  return (id === OWNCLOUD_TIME ? timeFromSeconds(text) : id === WINDOWS_TIME && parseDate(text, now)) || undefined;
}

function isProtected({ namespace, name }: XmlName): boolean {
  return namespace === DAV && name !== "displayname" && LIVE_PROPERTIES.has(name);
}

/** Makes all the changes or none. */
export async function proppatch(store: Store, request: WriteRequest, conditions: Conditions): Promise<void> {
  const { exchange } = request;
  const { changes: disk, clock } = store.context.platform;
  const changes = readChanges(await readXml(exchange, "propertyupdate"));
  const answer = await store.transact([(await findChangeable(store, request)).realPath], async (transaction) => {
    const address = store.current(request);
    const found = await findChangeable(store, address);
    transaction.assertHeld(found.realPath);
    refuseInDropBox({ root: address.root, found });
    if (found.info.kind === "file") await store.checkWritable(found.realPath);
    await conditions.check({ found, path: found.realPath }, { keys: [keyOf(found.realPath)] });
    const before = await store.properties.read(found.realPath);
    const stored = new Map(Object.entries(before));
    for (const { property, removes } of changes) {
      if (removes || idOf(property) === OWNCLOUD_TIME) stored.delete(idOf(property));
      else stored.set(idOf(property), serialize(property));
    }
    const properties = Object.fromEntries(stored);
    const refused = new Set(
      changes.filter(({ property }) => isProtected(property)).map(({ property }) => idOf(property)),
    );
    const isTooLarge = utf8Bytes(JSON.stringify(properties)).length > MAX_PROPERTY_BYTES;
    const timed = refused.size > 0 || isTooLarge ? undefined : changes.findLast((each) => timeIn(each, clock.now()));
    if (timed !== undefined) {
      if (await disk.setModified(found.realPath, timeIn(timed, clock.now()) ?? 0))
        transaction.onFailure(() => disk.setModified(found.realPath, found.info.modifiedMs));
      // A failure would make Explorer abort its copy, so only rclone's property is refused.
      else if (idOf(timed.property) === OWNCLOUD_TIME) refused.add(OWNCLOUD_TIME);
    }
    if (refused.size === 0 && !isTooLarge && JSON.stringify(properties) !== JSON.stringify(before))
      await store.properties.write(found.realPath, properties);
    const groups = new Map<number, string[]>();
    for (const property of new Set(changes.map((change) => idOf(change.property)))) {
      const name = nameOfId(property);
      const status = refused.has(property) ? 403 : refused.size > 0 ? 424 : isTooLarge ? 507 : 200;
      groups.set(status, [...(groups.get(status) ?? []), serialize(name)]);
    }
    return responseXml(hrefOf(request, found.info.kind === "directory"), groups);
  });
  sendText(exchange, 207, XML_TYPE, davDocument("multistatus", answer));
}

/** The top folder can't be moved or removed, but it can be locked and have properties. */
export async function findChangeable(store: Store, address: Address): Promise<Found> {
  const top = address.names.length === 0 ? await address.root.find([]) : undefined;
  const found = top !== undefined && "info" in top ? top : (await store.places.existing(address)).found;
  if (found.info.kind === "link") throw new Refusal(404, "There is nothing at this address.");
  return found;
}
