import type { ServerSettings } from "../config/settings.ts";
import type { Exchange } from "../http/exchange.ts";
import { HTML, sendFault, sendRedirect, sendStatus, sendText, simplePage } from "../http/pages.ts";
import type { OpenFile } from "../platform/files.ts";
import { plainRoute, type Route } from "../routing/rewrites.ts";
import { canonicalPath, decodePath, encodePath, removeDotSegments } from "../routing/url-path.ts";
import type { Services } from "../server/services.ts";
import { escapeHtml } from "../text/html.ts";
import { type CachedFile, MAX_CACHED_FILE_BYTES, type Shelf } from "./file-cache.ts";
import { FilePump } from "./file-pump.ts";
import { beginFileResponse, sendFromMemory } from "./file-response.ts";
import { sendListing } from "./listing.ts";
import { mediaTypeOf } from "./media-types.ts";
import { Representation, sameVersion } from "./representation.ts";
import { type Found, type Refused, refusalFor, WebRoot } from "./web-root.ts";

/** How long a cached file is served without a look at the disk. */
const TRUST_MS = 25;
/** Within this time of the last look the kernel still has the inode, so a blocking `stat` is quick. */
const WARM_MS = 5000;
/** How often a cached file goes through the whole visibility rule again. */
const REFIND_MS = 30_000;
/** Timestamps are coarse: a file this fresh could change again without their showing it. */
const SETTLE_MS = 20;
const INDEX = "index.html";
const NOTHING_THERE: Refused = { status: 404, note: undefined };

/** Answers GET and HEAD from one web root. */
export class FileServer {
  private readonly services: Services;
  private readonly settings: ServerSettings;
  private readonly root: WebRoot;
  private readonly shelf: Shelf = new Map();

  constructor(services: Services, settings: ServerSettings, configFile: string | undefined) {
    this.services = services;
    this.settings = settings;
    const secrets = { dataFolder: services.dataFolder, configFile };
    this.root = new WebRoot(services.platform, settings.webRoot, settings.files, secrets);
  }

  serve(exchange: Exchange, route: Route): void {
    const cached = this.shelf.get(route.path);
    if (cached !== undefined && this.isCurrent(cached, exchange.startedAt)) {
      sendFromMemory(exchange, cached.representation, cached.content);
      return;
    }
    this.serveFromDisk(exchange, route)
      .catch((error: unknown) => refuse(exchange, refusalFor(error)))
      .catch((error: unknown) => sendFault(exchange, error));
  }

  private isCurrent(cached: CachedFile, now: number): boolean {
    if (now - cached.checkedAt < TRUST_MS) return true;
    if (now - cached.checkedAt > WARM_MS || now - cached.foundAt > REFIND_MS) return false;
    const info = this.services.platform.files.statRecent(cached.path);
    if (info === undefined || !sameVersion(info, cached.info)) return false;
    cached.checkedAt = now;
    return true;
  }

  private async serveFromDisk(exchange: Exchange, route: Route): Promise<void> {
    const names = decodePath(route.path);
    if (names === undefined) return sendStatus(exchange, 400, "The path has a malformed % escape.");
    const found = await this.root.find(names);
    if ("status" in found) {
      const rootIsMissing = names.length === 0 && found.status === 404 && found.note === undefined;
      return rootIsMissing && this.settings.webRootIsDefault ? this.welcome(exchange) : refuse(exchange, found);
    }
    if (found.info.kind === "directory") return this.serveFolder(exchange, route, names, found);
    if (removeDotSegments(route.path).endsWith("/")) return refuse(exchange, NOTHING_THERE);
    return this.serveFile(exchange, route.path, found);
  }

  private async serveFolder(exchange: Exchange, route: Route, names: string[], folder: Found): Promise<void> {
    const asked = plainRoute(exchange.request.target);
    const askedPath = removeDotSegments(asked.path);
    if (!askedPath.endsWith("/") && !route.aliased) {
      // Two leading slashes would name another host.
      return sendRedirect(exchange, 301, `${canonicalPath(askedPath).replace(/^\/+/, "/")}/${asked.query}`);
    }
    const index = await this.root.find([...names, INDEX]);
    if ("info" in index && index.info.kind === "file") {
      return this.serveFile(exchange, route.path.endsWith("/") ? route.path : `${route.path}/`, index);
    }
    if (!this.settings.files.listing)
      return refuse(exchange, { status: 404, note: "no index.html, and files.listing is off" });
    const linkBase = route.aliased ? encodePath(["", ...names, ""].join("/")) : "";
    return sendListing(exchange, this.services.platform.files, this.root, { ...folder, names, linkBase });
  }

  private async serveFile(exchange: Exchange, key: string, found: Found): Promise<void> {
    const { files, clock } = this.services.platform;
    const cached = this.shelf.get(key);
    if (cached !== undefined && sameVersion(cached.info, found.info)) {
      cached.foundAt = cached.checkedAt = exchange.startedAt;
      return sendFromMemory(exchange, cached.representation, cached.content);
    }
    this.services.fileCache.remove(cached);
    const file = await files.open(found.realPath);
    const representation = new Representation(
      mediaTypeOf(found.path.split(files.separator).pop() ?? ""),
      file.info,
      clock.now(),
    );
    if (file.info.kind !== "file") {
      file.close();
      return refuse(exchange, NOTHING_THERE);
    }
    if (file.info.size <= MAX_CACHED_FILE_BYTES)
      return this.serveSmall(exchange, key, found.path, file, representation);
    const parts = beginFileResponse(exchange, representation);
    if (parts === undefined) file.close();
    else new FilePump(exchange, file, parts, clock).start();
  }

  private async serveSmall(
    exchange: Exchange,
    key: string,
    path: string,
    file: OpenFile,
    described: Representation,
  ): Promise<void> {
    const { info } = file;
    const now = this.services.platform.clock.now();
    const content = await file.read(0, info.size).finally(() => file.close());
    if (content.length < info.size) {
      return sendFromMemory(
        exchange,
        new Representation(described.type, { ...info, size: content.length }, now),
        content,
      );
    }
    if (Math.abs(now - info.changedMs) > SETTLE_MS) {
      const at = exchange.startedAt;
      this.services.fileCache.put(this.shelf, key, {
        path,
        info,
        representation: described,
        content,
        foundAt: at,
        checkedAt: at,
      });
    }
    sendFromMemory(exchange, described, content);
  }

  private welcome(exchange: Exchange): void {
    const body = `<p>Welcome. Portico is running, and has nothing to show yet.</p>
<p>Put your files in <code>lib/assets/${escapeHtml(this.settings.name)}</code> beside <code>config.json</code>,
or name another folder in <code>path.web_root</code>.</p>`;
    sendText(exchange, 200, HTML, simplePage(this.settings.title, body), { "Cache-Control": "no-store" });
  }
}

function refuse(exchange: Exchange, { status, note }: Refused): void {
  exchange.note = note;
  sendStatus(exchange, status, status === 403 ? "This file can't be read." : "There is nothing at this address.");
}
