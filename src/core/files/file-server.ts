import type { Exchange } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { HTML, sendFault, sendRedirect, sendStatus, sendText, simplePage, typedFields } from "../http/pages.ts";
import { ResponseHead } from "../http/response.ts";
import type { UrlPath } from "../net/url-path.ts";
import type { FileInfo, OpenFile } from "../platform/files.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { NO_BYTES } from "../text/bytes.ts";
import { escapeHtml } from "../text/html.ts";
import type { EncodingContext } from "./compression/encoded-files.ts";
import { EncodedFiles } from "./compression/encoded-files.ts";
import { type FileCache, type KnownFile, MAX_CACHED_FILE_BYTES, RootCache } from "./file-cache.ts";
import { FilePump } from "./file-pump.ts";
import { sendFromMemory } from "./file-response.ts";
import type { KeptFiles } from "./kept-files.ts";
import type { Missing, ScriptLookup } from "./lookup.ts";
import { isPlainFile, lookUpPath, NOTHING_THERE, slashRedirect } from "./lookup.ts";
import { mediaTypeOf, needsSniffing } from "./media-types.ts";
import { Representation } from "./representation.ts";
import { SNIFFED_BYTES } from "./sniffing.ts";
import type { Thumbnails } from "./thumbnails.ts";
import { type Found, type Refused, refusalFor, type WebRoot } from "./web-root.ts";

export interface FileContext extends EncodingContext {
  readonly fileCache: FileCache;
  readonly keptFiles: KeptFiles;
  readonly thumbnails: Thumbnails;
}

/** What answers for a folder that has no index. */
export interface FolderPages {
  answer(exchange: Exchange, url: UrlPath, folder: Found): Promise<void>;
  retire(): void;
}

/** What a file server leaves to others. */
export interface FileHelpers {
  openListings(): Promise<FolderPages>;
  runScript(exchange: Exchange, url: UrlPath, script: ScriptLookup): Promise<void>;
}

/** From this size, `sendfile` is cheaper than a write from memory. */
const MIN_SENT_FILE_BYTES = 32 * 1024;
const MAX_ERROR_PAGE_BYTES = 4 << 20;

/** Answers from one web root. Only a script takes other methods than GET and HEAD. */
export class FileServer {
  private readonly context: FileContext;
  private readonly settings: ServerSettings;
  readonly root: WebRoot;
  private readonly cache: RootCache;
  private readonly encoded: EncodedFiles;
  private readonly helpers: FileHelpers;
  private listings: Promise<FolderPages> | undefined;

  constructor(context: FileContext, settings: ServerSettings, root: WebRoot, helpers: FileHelpers) {
    this.helpers = helpers;
    this.context = context;
    this.settings = settings;
    this.cache = new RootCache(context.fileCache, context.platform.files, root.settings.write !== false);
    this.root = root;
    this.encoded = new EncodedFiles(context, this.root);
  }

  /** With `otherwise`, only a file is sent, and every other request goes there. */
  serve(exchange: Exchange, url: UrlPath, otherwise?: () => void): void {
    const isPlainRead = isRead(exchange) && (url.query === "" || !this.looksAtQuery(url));
    const known = isPlainRead ? this.cache.current(url.path, exchange.startedAt) : undefined;
    const redirects =
      known?.names.length !== 0 && url.path.endsWith("/") && slashRedirect(exchange.request, url) !== undefined;
    const sent = known !== undefined && !redirects && this.sendKnown(exchange, known);
    if (sent === true) return;
    Promise.resolve(sent)
      .then((done) => (done ? undefined : this.serveFromDisk(exchange, url, otherwise)))
      .catch((error: unknown) => refuse(exchange, refusalFor(error)))
      .catch((error: unknown) => sendFault(exchange, error));
  }

  /** Ends the responses that would otherwise never end. */
  retire(): void {
    void this.listings?.then((listings) => listings.retire());
  }

  close(): void {
    this.cache.close();
  }

  private looksAtQuery(url: UrlPath): boolean {
    return this.root.settings.write !== false || this.asksForThumbnail(url);
  }

  private asksForThumbnail({ query }: UrlPath): boolean {
    return query === "?format=thumbnail" && this.root.settings.listing !== false;
  }

  private async serveFromDisk(exchange: Exchange, url: UrlPath, otherwise?: () => void): Promise<void> {
    const result = await lookUpPath(this.root, url, exchange.request);
    if (otherwise !== undefined && !isPlainFile(result)) return exchange.done ? undefined : otherwise();
    if (!isRead(exchange) && (result.kind === "file" || result.kind === "listing"))
      return sendStatus(exchange, 405, `${exchange.request.method} is not supported here.`, { Allow: "GET, HEAD" });
    switch (result.kind) {
      case "script":
        return this.helpers.runScript(exchange, url, result);
      case "file": {
        const { thumbnails, platform } = this.context;
        if (this.asksForThumbnail(url) && (await thumbnails.send(exchange, result.found, platform.clock.now()))) return;
        return this.serveFile(exchange, result.key, result.found);
      }
      case "listing":
        this.listings ??= this.helpers.openListings();
        return (await this.listings).answer(exchange, url, result.folder);
      case "redirect":
        return sendRedirect(exchange, isRead(exchange) ? 301 : 308, result.location);
      case "welcome":
        return this.welcome(exchange);
      case "malformed":
        return sendStatus(exchange, 400, "The path has a malformed % escape.");
      case "missing":
        if (result.varies) exchange.addHeaders(Fields.of({ Vary: "Accept, Sec-Fetch-Dest" }));
        if (result.fallback !== undefined) return this.serveFile(exchange, result.fallback.key, result.fallback.found);
        return this.sendMissing(exchange, result);
    }
  }

  /** The page is no version of what was asked for, so conditions and ranges don't apply to it. */
  private async sendMissing(exchange: Exchange, { refusal, page }: Missing): Promise<void> {
    const { files } = this.context.platform;
    const content = page && (await files.read(page.realPath, MAX_ERROR_PAGE_BYTES).catch(() => undefined));
    if (content === undefined) return refuse(exchange, refusal);
    const fields = typedFields(mediaTypeOf("404.html", content, true).type, { "Cache-Control": "no-cache" });
    exchange.note = refusal.note;
    if (page !== undefined && this.root.holdsUploads(page.path)) exchange.addFilter(inSandbox);
    exchange.send(ResponseHead.sized(404, fields, content.length), content);
  }

  private async serveFile(exchange: Exchange, key: string, found: Found): Promise<void> {
    const { files, clock } = this.context.platform;
    const known = this.cache.confirm(key, found.info, exchange.startedAt);
    // A medium file that was not asked for lately may have left the page cache. Reading it brings it back.
    const isReady = known !== undefined && (known.content !== undefined || known.info.size > MAX_CACHED_FILE_BYTES);
    if (isReady && (await this.sendKnown(exchange, known))) return;
    const name = found.names.at(-1) ?? this.root.folder.replace(/.*[/\\]/, "");
    if (this.root.holdsUploads(found.path)) exchange.addFilter(inSandbox);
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
    // In a writable root the tag must be the one that PUT and PROPFIND give, which know nothing of the content.
    const isTagged = this.root.settings.write !== false && content?.length === info.size;
    const representation = Representation.of(type, info, now, isTagged ? undefined : content);
    const fresh = { names: found.names, path: found.path, info, representation, content };
    let encoded = true;
    try {
      encoded = await this.encoded.send(exchange, fresh);
    } finally {
      if (encoded) file.close();
    }
    if (encoded && this.encoded.wasDropped(fresh)) return;
    // Bytes that this client had no use for are not kept. One that needs them has the file read again.
    const isUnused = encoded || sendsAsFile(exchange, info);
    this.cache.offer(key, isUnused ? { ...fresh, content: undefined } : fresh, now, exchange.startedAt);
    if (encoded) return;
    if (content === undefined) FilePump.send(exchange, file, representation, this.context.platform);
    else sendFromMemory(exchange, representation, content);
  }

  /** False if the file turns out to have changed. */
  private sendKnown(exchange: Exchange, known: KnownFile): boolean | Promise<boolean> {
    if (this.root.holdsUploads(known.path)) exchange.addFilter(inSandbox);
    const encoded = this.encoded.send(exchange, known);
    if (typeof encoded === "boolean") return encoded || this.sendPlain(exchange, known);
    return encoded.then((sent) => sent || this.sendPlain(exchange, known));
  }

  private sendPlain(exchange: Exchange, known: KnownFile): boolean {
    const { info, representation, content } = known;
    const isMedium = sendsAsFile(exchange, info);
    if (content !== undefined) {
      sendFromMemory(exchange, representation, content);
      return true;
    }
    const file = isMedium || info.size > MAX_CACHED_FILE_BYTES ? this.context.keptFiles.open(known) : undefined;
    if (file !== undefined) FilePump.send(exchange, file, representation, this.context.platform, isMedium);
    return file !== undefined;
  }

  private welcome(exchange: Exchange): void {
    const body = `<p>Welcome. Portico is running, and has nothing to show yet.</p>
<p>Put your files in <code>lib/assets/${escapeHtml(this.settings.name)}</code> beside <code>config.json</code>,
or name another folder there: <code>"routes": { "localhost": { "root": "~/Public" } }</code>.</p>`;
    sendText(exchange, 200, HTML, simplePage(this.settings.title, body), { "Cache-Control": "no-store" });
  }
}

function sendsAsFile(exchange: Exchange, { size }: FileInfo): boolean {
  return size >= MIN_SENT_FILE_BYTES && size <= MAX_CACHED_FILE_BYTES && exchange.sendsFiles;
}

export function isRead({ request: { method } }: Exchange): boolean {
  return method === "GET" || method === "HEAD";
}

async function firstBytes(file: OpenFile, name: string): Promise<Uint8Array> {
  try {
    return needsSniffing(name) ? await file.read(0, SNIFFED_BYTES) : NO_BYTES;
  } catch (error) {
    file.close();
    throw error;
  }
}

function refuse(exchange: Exchange, { status, note }: Refused): void {
  exchange.note = note;
  sendStatus(exchange, status, status === 403 ? "This file can't be read." : "There is nothing at this address.");
}

/**
 * A page or an SVG that a visitor wrote must not act with the rights of whoever opens it. Browsers enforce every policy that
 * they get, so a configured one can't loosen this. PDFs and media would not show under it.
 */
function inSandbox(head: ResponseHead): ResponseHead {
  if (!/html|xml|xsl|multipart/i.test(head.fields.get("content-type") ?? "")) return head;
  return new ResponseHead(head.status, head.fields.copy().add("Content-Security-Policy", "sandbox"), head.length);
}
