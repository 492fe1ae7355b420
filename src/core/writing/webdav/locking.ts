// RFC 4918 sections 9.10 and 9.11.

import type { Exchange } from "../../http/exchange.ts";
import { sendEmpty, sendText } from "../../http/pages.ts";
import type { Conditions } from "../conditions.ts";
import type { Address, WriteRequest } from "../context.ts";
import { hrefOf } from "../context.ts";
import type { Lock } from "../lock-table.ts";
import { appliesTo, keyOf } from "../lock-table.ts";
import { placeKey } from "../places.ts";
import { Refusal } from "../refusal.ts";
import type { Store } from "../store.ts";
import { lockXml } from "./live-properties.ts";
import { findChangeable } from "./proppatch.ts";
import type { XmlElement } from "./xml.ts";
import { dav, davChild, davDocument, readXml, serialize, XML_TYPE } from "./xml.ts";

/** Office gives up on a lock that is shorter than it asked for, which is 180 seconds or an hour. */
const USUAL_SECONDS = 3600;
const MAX_SECONDS = 24 * 3600;
const MAX_OWNER_BYTES = 2048;

function expiryOf({ request, gateway }: Exchange): number {
  const asked = Number(/^Second-(\d+)/i.exec(request.fields.get("timeout") ?? "")?.[1]) || USUAL_SECONDS;
  return gateway.ticker.clock.now() + Math.min(asked, MAX_SECONDS) * 1000;
}

export function newLock(request: WriteRequest, body: XmlElement | undefined, key: string, isFolder: boolean): Lock {
  const { exchange } = request;
  const depth = exchange.request.fields.get("depth")?.toLowerCase() ?? "infinity";
  const owner = davChild(body, "owner");
  const lock = {
    token: `urn:uuid:${crypto.randomUUID()}`,
    key,
    href: hrefOf(request, isFolder),
    isDeep: depth === "infinity",
    isShared: davChild(davChild(body, "lockscope"), "shared") !== undefined,
    owner: owner === undefined ? "" : serialize(owner),
    user: exchange.user ?? "",
    expiresAt: expiryOf(exchange),
  };
  if (!lock.isDeep && depth !== "0") throw new Refusal(400, "A lock's Depth must be 0 or infinity.");
  if (lock.owner.length > MAX_OWNER_BYTES) throw new Refusal(413, "The lock's owner is too long.");
  return lock;
}

export function sendLock(exchange: Exchange, status: number, lock: Lock): void {
  const xml = davDocument("prop", dav("lockdiscovery", lockXml(lock, exchange.gateway.ticker.clock.now())));
  sendText(exchange, status, XML_TYPE, xml, { "Lock-Token": `<${lock.token}>` });
}

async function locksOn(store: Store, request: WriteRequest): Promise<Lock[]> {
  // The file may be gone, as a lock outlives a removal by another program.
  const key =
    request.names.length === 0
      ? keyOf((await findChangeable(store, request)).realPath)
      : placeKey(await store.places.locate(request, "file"));
  return (await store.context.tables.locks.near([key])).filter((each) => appliesTo(each, key));
}

export async function lock(store: Store, request: WriteRequest, conditions: Conditions): Promise<void> {
  const { exchange } = request;
  const { tables, platform } = store.context;
  const body = await readXml(exchange, "lockinfo");
  if (body === undefined) {
    const own = (await locksOn(store, request)).find((each) => conditions.owns(each));
    if (own === undefined) throw new Refusal(412, "The If header names no lock on this that could be renewed.");
    const renewed = { ...own, expiresAt: expiryOf(exchange) };
    await tables.locks.renew(renewed);
    return sendLock(exchange, 200, renewed);
  }
  const find = async (address: Address) => {
    const place = address.names.length === 0 ? undefined : await store.places.locate(address, "file");
    const found = place === undefined ? await findChangeable(store, address) : place.found;
    return { place, found, path: found?.realPath ?? place?.path ?? "" };
  };
  const [status, granted] = await store.transact([(await find(request)).path], async (transaction) => {
    const target = await find(store.current(request));
    const { place, found, path } = target;
    transaction.assertHeld(path);
    // Office takes a refused lock as the sign to open a file read-only.
    if (place !== undefined && found?.info.kind !== "directory") await store.admit(place, path);
    await conditions.check(target, { keys: found === undefined && place ? [keyOf(place.parent.realPath)] : [] });
    const wanted = newLock(request, body, placeKey(target), found?.info.kind === "directory");
    const result = await tables.locks.add(wanted);
    if (result === "full") throw new Refusal(503, "Too many locks are held. Try again later.");
    if (result === "conflict")
      throw new Refusal(423, "This is locked already.", { condition: { name: "no-conflicting-lock" } });
    transaction.onFailure(() => tables.locks.remove(wanted.token));
    if (found !== undefined) return [200, wanted] as const;
    // Section 7.3.
    const file = await platform.files.createFile(path, 0o666);
    transaction.onFailure(() => platform.changes.removeAll(path));
    await file.close();
    return [201, wanted] as const;
  });
  sendLock(exchange, status, granted);
}

export async function unlock(store: Store, request: WriteRequest): Promise<void> {
  const { exchange } = request;
  const token = exchange.request.fields.get("lock-token")?.replace(/^<(.*)>$/, "$1");
  if (!token) throw new Refusal(400, "UNLOCK needs a Lock-Token.");
  const held = (await locksOn(store, request)).find((each) => each.token === token);
  if (held === undefined)
    throw new Refusal(409, "That token is not of a lock on this.", {
      condition: { name: "lock-token-matches-request-uri" },
    });
  if (held.user !== (exchange.user ?? "")) throw new Refusal(403, "The lock is another user's.");
  await store.context.tables.locks.remove(token);
  sendEmpty(exchange, 204);
}
