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
  const { exchange, root } = request;
  const { changes: disk, clock } = store.context.platform;
  const changes = readChanges(await readXml(exchange, "propertyupdate"));
  const answer = await store.inTurn(request, async () => {
    const found = await findChangeable(store, request);
    refuseInDropBox({ root, found });
    await conditions.check({ found, path: found.realPath }, { keys: [keyOf(found.realPath)] });
    const stored = new Map(Object.entries(await store.properties.read(found.realPath)));
    for (const { property, removes } of changes) {
      if (removes || idOf(property) === OWNCLOUD_TIME) stored.delete(idOf(property));
      else stored.set(idOf(property), serialize(property));
    }
    const properties = Object.fromEntries(stored);
    const hasProtected = changes.some(({ property }) => isProtected(property));
    const isTooLarge = utf8Bytes(JSON.stringify(properties)).length > MAX_PROPERTY_BYTES;
    if (!hasProtected && !isTooLarge) {
      const time = changes.map((change) => timeIn(change, clock.now())).findLast(Boolean);
      await store.properties.write(found.realPath, properties);
      if (time !== undefined) await disk.setModified(found.realPath, time);
    }
    const groups = new Map<number, string[]>();
    for (const property of new Set(changes.map((change) => idOf(change.property)))) {
      const name = nameOfId(property);
      const status = isProtected(name) ? 403 : hasProtected ? 424 : isTooLarge ? 507 : 200;
      groups.set(status, [...(groups.get(status) ?? []), serialize(name)]);
    }
    return responseXml(hrefOf(request, found.info.kind === "directory"), groups);
  });
  sendText(exchange, 207, XML_TYPE, davDocument("multistatus", answer));
}

/** The top folder can't be moved or removed, but it can be locked and have properties. */
export async function findChangeable(store: Store, address: Address): Promise<Found> {
  const top = address.names.length === 0 ? await address.root.find([]) : undefined;
  return top !== undefined && "info" in top ? top : (await store.places.existing(address)).found;
}
