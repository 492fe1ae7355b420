import { type Found, refusalFor } from "../files/web-root.ts";
import { namesOf } from "../glob/paths.ts";
import { BodyWriter } from "../http/body-writer.ts";
import type { Exchange } from "../http/exchange.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { sendStatus, typedFields } from "../http/pages.ts";
import { permitsOf } from "../http/permission.ts";
import { ResponseHead } from "../http/response.ts";
import { encodePath } from "../net/url-path.ts";
import type { OpenFile } from "../platform/files.ts";
import { ByteCollector } from "../text/bytes.ts";
import { Pacer } from "./pacer.ts";
import type { Query, Selection } from "./query.ts";
import { type ListingContext, permittedItems, Scan } from "./scan.ts";
import { centralHeader, dataDescriptor, endRecords, isLarge, localHeader, type ZipEntry } from "./zip-format.ts";

const READ_BYTES = 512 * 1024;

/** Streams a selection as a ZIP. Only the table of contents, which comes last, is held in memory. */
export class ZipDownload {
  private readonly context: ListingContext;
  private readonly exchange: Exchange;
  private readonly writer: BodyWriter;
  private readonly contents = new ByteCollector();
  private count = 0;
  private offset = 0;

  constructor(context: ListingContext, exchange: Exchange) {
    this.context = context;
    this.exchange = exchange;
    this.writer = new BodyWriter(exchange);
  }

  async send(folder: Found, { selection, only }: Query, name: string): Promise<void> {
    const { exchange } = this;
    const chosen = await new Pacer(this.context.platform.clock).map(only, (names) =>
      this.context.root.find([...folder.names, ...names]),
    );
    const pathOf = ({ names, info }: Found): string =>
      [...names.slice(folder.names.length), ...(info.kind === "directory" ? [""] : [])].join("/");
    const named = chosen.flatMap((each) => ("info" in each ? { path: pathOf(each) } : []));
    const allowed = await permittedItems(this.context, exchange, folder, named);
    if (!chosen.every((each) => "info" in each) || allowed.length < chosen.length)
      return sendStatus(exchange, 404, "One of the chosen entries is not there.");
    // Ask the sign-in service before the head is sent, so that too large a folder gets an error page. Answers are
    // cached.
    for (const each of permitsOf(exchange) === undefined ? [] : only.length === 0 ? [folder] : chosen)
      if (each.info.kind === "directory")
        for await (const _ of this.itemsIn(new Scan(this.context, each, selection), each));
    const plain = name.replace(/[^\w .()-]/g, "_");
    const disposition = `attachment; filename="${plain}.zip"; filename*=UTF-8''${encodePath(name.replaceAll("/", "_"))}.zip`;
    const fields = typedFields("application/zip", { "Content-Disposition": disposition, "Cache-Control": "no-store" });
    exchange.respond(new ResponseHead(200, fields, UNKNOWN_LENGTH));
    if (exchange.request.method === "HEAD") return exchange.end();
    for (const each of only.length === 0 ? [folder] : chosen) {
      const isFolder = each.info.kind === "directory";
      const path = pathOf(each);
      if (each !== folder) await this.add(path, each);
      if (isFolder) await this.addContents(each, path, selection);
      if (exchange.done) return;
    }
    const [start, contents] = [this.offset, this.contents.take()];
    for (let at = 0; at < contents.length; at += READ_BYTES) await this.write(contents.subarray(at, at + READ_BYTES));
    exchange.end(endRecords(this.count, start, contents.length));
  }

  private async addContents(folder: Found, prefix: string, selection: Selection): Promise<void> {
    const { exchange, context } = this;
    const scan = new Scan(context, folder, selection);
    for await (const items of this.itemsIn(scan, folder)) {
      for (const { path } of items)
        if (!exchange.done) await this.add(prefix + path, await context.root.find([...folder.names, ...namesOf(path)]));
      if (exchange.done) return;
    }
    // An archive that lacks files must not look whole.
    if (scan.truncated !== undefined) exchange.abort(`the ZIP is incomplete. ${scan.truncated}`);
    else if (this.count > context.limits.searchEntries)
      exchange.abort("the ZIP has too many entries (limits.search_entries)");
  }

  private async *itemsIn(scan: Scan, folder: Found): AsyncGenerator<readonly { path: string }[]> {
    for await (const items of scan.items(Number.POSITIVE_INFINITY))
      yield await permittedItems(this.context, this.exchange, folder, items);
  }

  private async add(name: string, found: Found | { readonly status: number }): Promise<void> {
    if ("status" in found || name.endsWith("/") !== (found.info.kind === "directory")) return;
    const file = name.endsWith("/")
      ? undefined
      : await this.context.platform.files.open(found.realPath).catch(refusalFor);
    if (file !== undefined && "status" in file) return;
    const { modifiedMs, size, mode } = (file ?? found).info;
    // Extractors on Windows take a backslash for a separator. An underscore could collide with another name.
    const entry: ZipEntry = {
      name: name.replaceAll("\\", "%5C"),
      modifiedMs,
      mode,
      offset: this.offset,
      large: isLarge(size),
    };
    try {
      await this.write(localHeader(entry));
      const [crc, length] = file === undefined ? [0, 0] : await this.copy(file);
      if (file !== undefined) await this.write(dataDescriptor(entry, crc, length));
      this.contents.add(centralHeader(entry, crc, length));
      this.count++;
    } finally {
      file?.close();
    }
  }

  private async copy(file: OpenFile): Promise<[crc: number, length: number]> {
    let [crc, length] = [0, 0];
    while (length < file.info.size && !this.exchange.done) {
      const bytes = await file.read(length, Math.min(READ_BYTES, file.info.size - length));
      if (bytes.length === 0) throw new Error("a file shrank while it was being put in a ZIP");
      crc = this.context.platform.compression.crc32(bytes, crc);
      length += bytes.length;
      await this.write(bytes);
    }
    return [crc, length];
  }

  private write(bytes: Uint8Array): Promise<void> {
    this.offset += bytes.length;
    return this.writer.write(bytes);
  }
}
