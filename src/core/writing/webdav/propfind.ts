// RFC 4918 section 9.1.

import { INDEXES, spellingOnDisk } from "../../files/lookup.ts";
import type { Found, WebRoot } from "../../files/web-root.ts";
import { sendText, typedFields } from "../../http/pages.ts";
import type { Disk, Listed } from "../../platform/disk.ts";
import type { WriteRequest } from "../context.ts";
import { hrefOf } from "../context.ts";
import { keyOf } from "../lock-table.ts";
import type { PropertySet } from "../properties.ts";
import { Refusal } from "../refusal.ts";
import type { Store } from "../store.ts";
import type { Subject } from "./live-properties.ts";
import { LIVE_PROPERTIES } from "./live-properties.ts";
import type { XmlElement, XmlName } from "./xml.ts";
import {
  DAV,
  dav,
  davChild,
  davDocument,
  elementsIn,
  idOf,
  nameOfId,
  readXml,
  responseXml,
  serialize,
  XML_START,
  XML_TYPE,
} from "./xml.ts";

const AT_ONCE = 64;
/** Bounds the requested property names, as the response repeats them for every entry. */
const MAX_ASKED_BYTES = 16 * 1024;

interface Query {
  /** Undefined for all. */
  readonly asked: readonly XmlName[] | undefined;
  readonly namesOnly: boolean;
}

function readQuery(body: XmlElement | undefined): Query {
  const [prop, namesOnly] = [davChild(body, "prop"), davChild(body, "propname") !== undefined];
  if (body !== undefined && [prop, namesOnly, davChild(body, "allprop")].filter(Boolean).length !== 1)
    throw new Refusal(400, "A propfind needs one of prop, propname and allprop.");
  const asked = prop && elementsIn(prop).map(({ namespace, name }) => ({ namespace, name }));
  if ((asked?.map(idOf).join("").length ?? 0) > MAX_ASKED_BYTES)
    throw new Refusal(413, "Too many properties are asked for.");
  return { asked, namesOnly };
}

function describe(href: string, subject: Subject, stored: PropertySet, { asked, namesOnly }: Query): string {
  const all = (): XmlName[] => {
    const live = [...LIVE_PROPERTIES.keys()].map((name) => idOf({ namespace: DAV, name }));
    return [...new Set([...live, ...Object.keys(stored)])].map(nameOfId);
  };
  const [present, absent]: [string[], string[]] = [[], []];
  for (const property of asked ?? all()) {
    const live = property.namespace === DAV ? LIVE_PROPERTIES.get(property.name)?.(subject) : undefined;
    const xml = stored[idOf(property)] ?? (live === undefined ? undefined : dav(property.name, live));
    if (xml !== undefined) present.push(namesOnly ? serialize(property) : xml);
    else if (asked !== undefined) absent.push(serialize(property));
  }
  return responseXml(
    href,
    new Map([
      [200, present],
      [404, absent],
    ]),
  );
}

/** An index.html keeps a folder's names private, unless a search from a folder above would show them anyway. */
async function mayList(root: WebRoot, names: readonly string[]): Promise<boolean> {
  const { listing, write } = root.settings;
  if (listing !== undefined || write) return listing !== false;
  for (let count = 0; count <= names.length; count++) {
    const folder = names.slice(0, count);
    const [self, ...indexes] = await Promise.all(
      [folder, ...INDEXES.map((name) => [...folder, name])].map((each) => root.find(each)),
    );
    if (self !== undefined && "info" in self && indexes.every((index) => "status" in index && index.note === undefined))
      return true;
  }
  return false;
}

/** All of a folder's entries, hidden ones too. */
async function* entriesOf(disk: Disk, folder: Found): AsyncGenerator<Listed> {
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

async function* childrenOf(store: Store, root: WebRoot, folder: Found): AsyncGenerator<Found[]> {
  const findAll = async (names: string[]): Promise<Found[]> =>
    (await Promise.all(names.map((name) => root.find([...folder.names, name])))).filter((each) => "info" in each);
  const names: string[] = [];
  let count = 0;
  for await (const { name } of entriesOf(await store.context.platform.openDisk(), folder)) {
    // Fail rather than truncate: a sync client would delete the entries left out.
    if (++count > store.limits.searchEntries)
      throw new Error("the folder has too many entries (limits.search_entries)");
    if (names.push(name) === AT_ONCE) yield findAll(names.splice(0));
  }
  yield findAll(names);
}

export async function propfind(store: Store, request: WriteRequest): Promise<void> {
  const { exchange, root } = request;
  const { platform, tables, encoder } = store.context;
  const depth = exchange.request.fields.get("depth")?.toLowerCase() ?? "infinity";
  if (!/^(?:0|1|infinity)$/.test(depth)) throw new Refusal(400, "Depth must be 0 or 1.");
  const query = readQuery(await readXml(exchange, "propfind"));
  const found = await root.find(await spellingOnDisk(root, request.names));
  if ("status" in found)
    throw new Refusal(found.status, "There is nothing at this address.", { note: found.note ?? "" });
  const lists = found.info.kind === "directory" && depth !== "0";
  if (lists && depth !== "1")
    throw new Refusal(403, "Send Depth: 0 or 1.", { condition: { name: "propfind-finite-depth" } });
  if (lists && !(await mayList(root, found.names)))
    throw new Refusal(403, "This folder is not listed.", { note: "it has an index.html, or files.listing is off" });
  const canLock = root.settings.write === true;
  const wantsSpace = root.settings.write && query.asked?.some(({ name }) => name.startsWith("quota-"));
  const common = {
    canLock,
    locks: canLock ? await tables.locks.near([keyOf(found.realPath)]) : [],
    space: wantsSpace ? await platform.changes.space(found.realPath) : undefined,
    now: platform.clock.now(),
  };
  const hasStored = await store.properties.existWithin(found.realPath);
  const answerFor = async (each: Found): Promise<string> => {
    const href = hrefOf(
      { root, names: [...request.names, ...each.names.slice(found.names.length)] },
      each.info.kind === "directory",
    );
    return describe(
      href,
      { ...common, found: each },
      hasStored ? await store.properties.read(each.realPath) : {},
      query,
    );
  };
  if (!lists) return sendText(exchange, 207, XML_TYPE, davDocument("multistatus", await answerFor(found)));
  async function* parts(folder: Found): AsyncGenerator<string> {
    let text = `${XML_START}<D:multistatus xmlns:D="DAV:">${await answerFor(folder)}`;
    for await (const children of childrenOf(store, root, folder)) {
      yield text + (await Promise.all(children.map(answerFor))).join("");
      text = "";
    }
    yield "</D:multistatus>\n";
  }
  await encoder.sendParts(exchange, 207, typedFields(XML_TYPE), parts(found));
}
