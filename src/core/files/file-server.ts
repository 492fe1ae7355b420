import { EncodedFiles } from "../compression/encoded-files.ts";
import type { ServerSettings } from "../config/settings.ts";
import type { Exchange } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { HTML, sendFault, sendRedirect, sendStatus, sendText, simplePage } from "../http/pages.ts";
import type { Listings } from "../listing/listings.ts";
import type { OpenFile } from "../platform/files.ts";
import { plainRoute, type Route } from "../routing/rewrites.ts";
import { canonicalPath, decodePath, removeDotSegments } from "../routing/url-path.ts";
import type { Services } from "../server/services.ts";
import { NO_BYTES } from "../text/bytes.ts";
import { escapeHtml } from "../text/html.ts";
import { asksForPage } from "./fallback.ts";
import { type KnownFile, MAX_CACHED_FILE_BYTES, Shelf } from "./file-cache.ts";
import { FilePump } from "./file-pump.ts";
import { sendFromMemory } from "./file-response.ts";
import { mediaTypeOf, needsSniffing } from "./media-types.ts";
import { Representation, sameVersion } from "./representation.ts";
import type { Secrets } from "./secrets.ts";
import { SNIFFED_BYTES } from "./sniffing.ts";
import { type Found, type Refused, refusalFor, WebRoot } from "./web-root.ts";

const INDEXES = ["index.html", "index.htm"];
const NOTHING_THERE: Refused = { status: 404, note: undefined };

/** Answers GET and HEAD from one web root. */
export class FileServer {
  private readonly services: Services;
  private readonly settings: ServerSettings;
  private readonly root: WebRoot;
  private readonly shelf: Shelf;
  private readonly encoded: EncodedFiles;
  private listings: Promise<Listings> | undefined;

  constructor(services: Services, settings: ServerSettings, secrets: Secrets) {
    this.services = services;
    this.settings = settings;
    this.shelf = new Shelf(services.fileCache, services.platform.files);
    this.root = new WebRoot(services.platform, settings.webRoot, settings.files, secrets);
    this.encoded = new EncodedFiles(services, this.root);
  }

  serve(exchange: Exchange, route: Route): void {
    const known = this.shelf.current(route.path, exchange.startedAt);
    const redirects = route.path.endsWith("/") && slashRedirect(exchange, route) !== undefined;
    const sent = known !== undefined && !redirects && this.sendKnown(exchange, known);
    if (sent === true) return;
    Promise.resolve(sent)
      .then((done) => (done ? undefined : this.serveFromDisk(exchange, route)))
      .catch((error: unknown) => refuse(exchange, refusalFor(error)))
      .catch((error: unknown) => sendFault(exchange, error));
  }

  /** Ends the responses that would otherwise never end. */
  retire(): void {
    void this.listings?.then((listings) => listings.retire());
  }

  close(): void {
    this.shelf.clear();
  }

  private async serveFromDisk(exchange: Exchange, route: Route): Promise<void> {
    const names = decodePath(route.path);
    if (names === undefined) return sendStatus(exchange, 400, "The path has a malformed % escape.");
    const found = await this.root.find(names);
    if ("status" in found) {
      const rootIsMissing = names.length === 0 && found.status === 404 && found.note === undefined;
      return rootIsMissing && this.settings.webRootIsDefault
        ? this.welcome(exchange)
        : this.miss(exchange, names, found);
    }
    if (found.info.kind === "directory") return this.serveFolder(exchange, route, found);
    if (removeDotSegments(route.path).endsWith("/")) return refuse(exchange, NOTHING_THERE);
    return this.serveFile(exchange, route.path, found);
  }

  private async serveFolder(exchange: Exchange, route: Route, folder: Found): Promise<void> {
    const location = slashRedirect(exchange, route);
    if (location !== undefined) return sendRedirect(exchange, 301, location);
    const index = await findIndex(this.root, folder);
    if ("info" in index && index.info.kind === "file") {
      return this.serveFile(exchange, route.path.endsWith("/") ? route.path : `${route.path}/`, index);
    }
    if ("status" in index && index.note !== undefined) return refuse(exchange, index);
    if (!this.settings.files.listing)
      return this.miss(exchange, folder.names, { status: 404, note: "no index.html, and files.listing is off" });
    this.listings ??= import("../listing/listings.ts").then(({ Listings }) =>
      Listings.open(this.services, this.settings, this.root),
    );
    return (await this.listings).answer(exchange, route, folder);
  }

  private async miss(exchange: Exchange, names: readonly string[], refusal: Refused): Promise<void> {
    const { fallback } = this.settings.files;
    if (fallback === undefined || refusal.status !== 404) return refuse(exchange, refusal);
    exchange.addHeaders(Fields.of({ Vary: "Accept, Sec-Fetch-Dest" }));
    if (!asksForPage(names, exchange.request.fields)) return refuse(exchange, refusal);
    const shell = await this.root.find(decodePath(fallback) ?? []);
    if ("info" in shell && shell.info.kind === "file") return this.serveFile(exchange, fallback, shell);
    refuse(exchange, { status: 404, note: "the file that files.fallback names is not there" });
  }

  private async serveFile(exchange: Exchange, key: string, found: Found): Promise<void> {
    const { files, clock } = this.services.platform;
    const known = this.shelf.confirm(key, found.info, exchange.startedAt);
    if (known !== undefined && (await this.sendKnown(exchange, known))) return;
    const name = found.names.at(-1) ?? "";
    const file = await files.open(found.realPath);
    const { info } = file;
    const now = clock.now();
    if (info.kind !== "file") {
      file.close();
      return refuse(exchange, NOTHING_THERE);
    }
    const content =
      info.size > MAX_CACHED_FILE_BYTES ? undefined : await file.read(0, info.size).finally(() => file.close());
    const type = mediaTypeOf(name, content ?? (await firstBytes(file, name)), content !== undefined);
    const representation = Representation.of(type, info, now, content);
    const fresh = { names: found.names, path: found.path, info, representation, content };
    this.shelf.offer(key, fresh, now, exchange.startedAt);
    let encoded = true;
    try {
      encoded = await this.encoded.send(exchange, fresh);
    } finally {
      if (encoded) file.close();
    }
    if (encoded) return;
    if (content === undefined) FilePump.send(exchange, file, representation, clock);
    else sendFromMemory(exchange, representation, content);
  }

  /** False if the file turns out to have changed. */
  private sendKnown(exchange: Exchange, known: KnownFile): boolean | Promise<boolean> {
    const encoded = this.encoded.send(exchange, known);
    if (typeof encoded === "boolean") return encoded || this.sendPlain(exchange, known);
    return encoded.then((sent) => sent || this.sendPlain(exchange, known));
  }

  private sendPlain(exchange: Exchange, { path, info, representation, content }: KnownFile): boolean {
    if (content !== undefined) {
      sendFromMemory(exchange, representation, content);
      return true;
    }
    const file = this.services.platform.files.openRecent(path);
    const unchanged = file !== undefined && sameVersion(file.info, info);
    if (unchanged) FilePump.send(exchange, file, representation, this.services.platform.clock);
    else file?.close();
    return unchanged;
  }

  private welcome(exchange: Exchange): void {
    const body = `<p>Welcome. Portico is running, and has nothing to show yet.</p>
<p>Put your files in <code>lib/assets/${escapeHtml(this.settings.name)}</code> beside <code>config.json</code>,
or name another folder in <code>path.web_root</code>.</p>`;
    sendText(exchange, 200, HTML, simplePage(this.settings.title, body), { "Cache-Control": "no-store" });
  }
}

/** A folder's own page. One that a rule refuses counts, so that no listing is shown in its place. */
export async function findIndex(root: WebRoot, folder: Found): Promise<Found | Refused> {
  for (const name of INDEXES) {
    const index = await root.find([...folder.names, name]);
    if ("info" in index ? index.info.kind === "file" : index.note !== undefined) return index;
  }
  return NOTHING_THERE;
}

async function firstBytes(file: OpenFile, name: string): Promise<Uint8Array> {
  try {
    return needsSniffing(name) ? await file.read(0, SNIFFED_BYTES) : NO_BYTES;
  } catch (error) {
    file.close();
    throw error;
  }
}

/** Where to send a client that asked for a folder without its slash. */
function slashRedirect(exchange: Exchange, route: Route): string | undefined {
  const asked = plainRoute(exchange.request.target);
  if (route.aliased || asked.path.endsWith("/")) return undefined;
  const path = removeDotSegments(asked.path);
  // Two leading slashes would name another host.
  return path.endsWith("/") ? undefined : `${canonicalPath(path).replace(/^\/+/, "/")}/${asked.query}`;
}

function refuse(exchange: Exchange, { status, note }: Refused): void {
  exchange.note = note;
  sendStatus(exchange, status, status === 403 ? "This file can't be read." : "There is nothing at this address.");
}
