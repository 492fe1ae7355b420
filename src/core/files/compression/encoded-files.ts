import { BodyWriter } from "../../http/body-writer.ts";
import type { Exchange } from "../../http/exchange.ts";
import { UNKNOWN_LENGTH } from "../../http/framing.ts";
import { Busy } from "../../net/gate.ts";
import type { Coding } from "../../platform/compression.ts";
import type { FileInfo, OpenFile } from "../../platform/files.ts";
import { sameVersion, versionTag } from "../../platform/files.ts";
import type { Platform } from "../../platform/platform.ts";
import { detached } from "../../text/bytes.ts";
import type { KnownFile } from "../file-cache.ts";
import { FilePump } from "../file-pump.ts";
import { beginFileResponse, sendFromMemory } from "../file-response.ts";
import type { Representation } from "../representation.ts";
import { type Found, refusalFor, type WebRoot } from "../web-root.ts";
import type { Encoder, Variant } from "./encoder.ts";
import { acceptedCodings, MIN_COMPRESSED_BYTES } from "./negotiate.ts";

const SUFFIXES = { br: ".br", zstd: ".zst", gzip: ".gz" };
/** Larger files are compressed as they are sent, and not kept. */
const MAX_KEPT_BYTES = 8 * 1024 * 1024;
const READ_BYTES = 256 * 1024;
/** How long a choice of variant is reused before checking for precompressed files again. */
const CHOICE_MS = 50;

export interface EncodingContext {
  readonly platform: Pick<Platform, "files" | "clock" | "compression">;
  readonly encoder: Encoder;
}

interface Choice {
  readonly header: string;
  readonly at: number;
  /** In the encoder's cache; undefined for the file as it is. */
  readonly key: string | undefined;
}

/** Sends one web root's files compressed: from a fresh file beside the original, from the cache, or as they are read. */
export class EncodedFiles {
  private readonly context: EncodingContext;
  private readonly root: WebRoot;
  private readonly choices = new WeakMap<Representation, Choice>();

  constructor(context: EncodingContext, root: WebRoot) {
    this.context = context;
    this.root = root;
  }

  /** Whether it has sent the file; if not, the caller sends it as it is. */
  send(exchange: Exchange, file: KnownFile): boolean | Promise<boolean> {
    const { fields } = exchange.request;
    const header = file.representation.compressible ? fields.get("accept-encoding") : undefined;
    if (header === undefined || fields.has("range")) return false;
    const choice = this.choices.get(file.representation);
    if (choice?.header !== header || exchange.startedAt - choice.at > CHOICE_MS)
      return this.choose(exchange, file, header);
    if (choice.key === undefined) return false;
    const variant = this.context.encoder.cached(choice.key);
    return variant === undefined ? this.choose(exchange, file, header) : sendVariant(exchange, variant);
  }

  /** Whether the variant just sent was not cached, so that the next request must read the file. */
  wasDropped({ representation }: KnownFile): boolean {
    const key = this.choices.get(representation)?.key;
    return key !== undefined && this.context.encoder.cached(key) === undefined;
  }

  private async choose(exchange: Exchange, file: KnownFile, header: string): Promise<boolean> {
    const { encoder } = this.context;
    const { representation, info } = file;
    const codings = acceptedCodings(header);
    const settle = async (
      coding: Coding | undefined,
      key: string | undefined,
      make: () => Promise<Variant | undefined>,
    ): Promise<boolean> => {
      const variant = key === undefined ? undefined : await encoder.obtain(key, make, `${coding} ${file.path}`);
      this.choices.set(representation, { header: detached(header), at: exchange.startedAt, key });
      return variant !== undefined && sendVariant(exchange, variant);
    };
    // Among uploads, `a.gz` is somebody's own file, and must not stand in for `a`.
    const beside = this.root.holdsUploads(file.path) ? undefined : await this.precompressed(file, codings);
    if (beside !== undefined) {
      const { coding, found } = beside;
      const encoded = representation.encoded(coding, found.info.size, versionTag(found.info));
      if (found.info.size > MAX_KEPT_BYTES) return this.pump(exchange, found, encoded);
      return settle(coding, `${info.device} ${encoded.etag} ${encoded.type}`, async () => {
        const content = await this.read(found);
        return content && { representation: encoded, content };
      });
    }
    const coding = info.size < MIN_COMPRESSED_BYTES ? undefined : encoder.pick(codings);
    if (coding !== undefined && info.size > MAX_KEPT_BYTES) return this.stream(exchange, file, coding);
    return settle(
      coding,
      coding && `${info.device} ${coding} ${representation.etag} ${representation.type}`,
      async () => {
        const plain = file.content ?? (await this.read(file));
        const content = plain && coding && (await encoder.compress(coding, plain));
        return content && coding && { representation: representation.encoded(coding, content.length), content };
      },
    );
  }

  private async precompressed(
    { names, info }: KnownFile,
    codings: Coding[],
  ): Promise<{ coding: Coding; found: Found } | undefined> {
    for (const coding of codings) {
      const found = await this.root.find([...names.slice(0, -1), `${names.at(-1)}${SUFFIXES[coding]}`]);
      // Compressed output is never empty, so an empty file is from a failed compressor.
      if ("status" in found || found.info.kind !== "file" || found.info.size === 0) continue;
      // Compressors copy the original's time to their output, some of them in whole seconds.
      const { modifiedMs } = found.info;
      if (modifiedMs >= info.modifiedMs || modifiedMs === Math.floor(info.modifiedMs / 1000) * 1000)
        return { coding, found };
    }
    return undefined;
  }

  /** Undefined if it is no longer the version that was found. */
  private async open({ path, info }: { path: string; info: FileInfo }): Promise<OpenFile | undefined> {
    const file = await this.context.platform.files.open(path).catch(refusalFor);
    if ("status" in file) return undefined;
    return sameVersion(file.info, info) ? file : void file.close();
  }

  private async read(found: { path: string; info: FileInfo }): Promise<Uint8Array | undefined> {
    const file = await this.open(found);
    const content = await file?.read(0, file.info.size).finally(() => file.close());
    return content?.length === found.info.size ? content : undefined;
  }

  private async pump(exchange: Exchange, found: Found, encoded: Representation): Promise<boolean> {
    const file = await this.open(found);
    if (file !== undefined) FilePump.send(exchange, file, encoded, this.context.platform);
    return file !== undefined;
  }

  private async stream(exchange: Exchange, known: KnownFile, coding: Coding): Promise<boolean> {
    const file = await this.open(known);
    if (file === undefined) return false;
    try {
      await this.context.encoder.streams.run(async () => {
        if (beginFileResponse(exchange, known.representation.encoded(coding, UNKNOWN_LENGTH)))
          await this.compressInto(exchange, file, coding);
      });
      return true;
    } catch (error) {
      if (error instanceof Busy) return false;
      throw error;
    } finally {
      file.close();
    }
  }

  private async compressInto(exchange: Exchange, file: OpenFile, coding: Coding): Promise<void> {
    const writer = new BodyWriter(exchange);
    const stream = this.context.platform.compression.open(coding);
    try {
      for (let at = 0; at < file.info.size && !exchange.done; at += READ_BYTES) {
        const length = Math.min(READ_BYTES, file.info.size - at);
        const bytes = await file.read(at, length);
        if (bytes.length < length) throw new Error("the file shrank while being sent");
        for (const piece of await stream.push(bytes, at + length === file.info.size)) await writer.write(piece);
      }
      exchange.end();
    } finally {
      stream.close();
    }
  }
}

function sendVariant(exchange: Exchange, { representation, content }: Variant): true {
  sendFromMemory(exchange, representation, content);
  return true;
}
