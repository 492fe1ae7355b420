import { BodyWriter } from "../../http/body-writer.ts";
import type { Exchange } from "../../http/exchange.ts";
import type { Fields } from "../../http/fields.ts";
import { UNKNOWN_LENGTH } from "../../http/framing.ts";
import { typedFields } from "../../http/pages.ts";
import { ResponseHead } from "../../http/response.ts";
import { Busy, Gate } from "../../net/gate.ts";
import type { Coding, Compression, Compressor } from "../../platform/compression.ts";
import { joinBytes, NO_BYTES, utf8Bytes } from "../../text/bytes.ts";
import { isAdmitted } from "../file-cache.ts";
import { sendFromMemory } from "../file-response.ts";
import type { Representation } from "../representation.ts";
import { acceptedCodings, MIN_COMPRESSED_BYTES } from "./negotiate.ts";

const MAX_CACHE_BYTES = 32 * 1024 * 1024;
/** A result up to this size is quick to make again. */
const CHEAP_BYTES = 64 * 1024;
/** Above this total, cheap results are cached only at random, as the heap grows to a few times the cache. */
const OPEN_TO_ALL_BYTES = 4 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 1536;
/** Half of Node's thread pool stays free for reading files. */
const AT_ONCE = 2;
const STREAMS_AT_ONCE = 16;
/** Each holds up to about 3 MiB. */
const APP_STREAMS_AT_ONCE = 32;

export interface Variant {
  readonly representation: Representation;
  readonly content: Uint8Array;
}

interface Kept extends Variant {
  readonly slot: string;
}

/** A process's compression: a bounded cache of results, and a bound on the work under way. */
export class Encoder {
  readonly streams = new Gate(STREAMS_AT_ONCE, 0);
  private readonly compression: Compression;
  private readonly gate = new Gate(AT_ONCE);
  /** The least recently used first. */
  private readonly cache = new Map<string, Kept>();
  private readonly keysBySlot = new Map<string, string>();
  private readonly underWay = new Map<string, Promise<Variant | undefined>>();
  private bytes = 0;
  private appStreams = 0;

  constructor(compression: Compression) {
    this.compression = compression;
  }

  /** The best of these that this runtime can make. */
  pick(codings: readonly Coding[]): Coding | undefined {
    return codings.find((coding) => this.compression.supports(coding));
  }

  cached(key: string): Variant | undefined {
    const variant = this.cache.get(key);
    if (variant !== undefined && this.cache.delete(key)) this.cache.set(key, variant);
    return variant;
  }

  /**
   * Makes a variant once, however many ask for it. Undefined if there is too much to do, or `make` gives up.
   * It replaces whatever was made for the same `slot`, so that a file that keeps changing takes one place.
   */
  async obtain(key: string, make: () => Promise<Variant | undefined>, slot = key): Promise<Variant | undefined> {
    const known = this.cached(key) ?? this.underWay.get(key);
    if (known !== undefined) return known;
    const made = this.unlessBusy(make);
    this.underWay.set(key, made);
    try {
      const variant = await made;
      if (variant !== undefined) this.keep(key, { ...variant, slot });
      return variant;
    } finally {
      this.underWay.delete(key);
    }
  }

  async compress(coding: Coding, bytes: Uint8Array): Promise<Uint8Array> {
    const stream = this.compression.open(coding, bytes.length);
    const pieces = await stream.push(bytes, true).finally(() => stream.close());
    // Copying frees the compressor's larger buffer.
    return pieces.length === 1 ? new Uint8Array(pieces[0] as Uint8Array) : joinBytes(pieces);
  }

  /** For an app's answer. Undefined if too many are open, and then it goes as it is. */
  openForApp(coding: Coding, length: number): Compressor | undefined {
    if (this.appStreams >= APP_STREAMS_AT_ONCE) return undefined;
    const compressor = this.compression.open(coding, length === UNKNOWN_LENGTH ? undefined : length);
    this.appStreams++;
    const close = (): void => {
      this.appStreams--;
      compressor.close();
    };
    return { ...compressor, close };
  }

  /** For what is built into the program. */
  async sendAsset(exchange: Exchange, { representation, content }: Variant): Promise<void> {
    const { fields } = exchange.request;
    const coding = fields.has("range") ? undefined : this.pick(acceptedCodings(fields.get("accept-encoding")));
    const variant = await (coding &&
      this.obtain(`${coding} ${representation.etag}`, async () => {
        const compressed = await this.compress(coding, content);
        return { representation: representation.encoded(coding, compressed.length), content: compressed };
      }));
    sendFromMemory(exchange, variant?.representation ?? representation, variant?.content ?? content);
  }

  /** For a page that is made for one request. */
  async sendPage(
    exchange: Exchange,
    type: string,
    text: string,
    headers: Readonly<Record<string, string>>,
  ): Promise<void> {
    const plain = utf8Bytes(text);
    const coding =
      plain.length < MIN_COMPRESSED_BYTES
        ? undefined
        : this.pick(acceptedCodings(exchange.request.fields.get("accept-encoding")));
    const compressed = await (coding && this.unlessBusy(() => this.compress(coding, plain)));
    const fields = typedFields(type, headers).add("Vary", "Accept-Encoding");
    if (coding !== undefined && compressed !== undefined) fields.add("Content-Encoding", coding);
    exchange.send(ResponseHead.sized(200, fields, (compressed ?? plain).length), compressed ?? plain);
  }

  /** For a page that is too long to make in one go. The next part is asked for only when the client has room. */
  async sendParts(exchange: Exchange, status: number, fields: Fields, parts: AsyncIterable<string>): Promise<void> {
    const send = async (coding: Coding | undefined): Promise<void> => {
      const writer = new BodyWriter(exchange);
      if (coding !== undefined) fields.add("Content-Encoding", coding);
      exchange.respond(new ResponseHead(status, fields.add("Vary", "Accept-Encoding"), UNKNOWN_LENGTH));
      if (exchange.request.method === "HEAD") return exchange.end();
      const stream = coding && this.compression.open(coding);
      try {
        for await (const part of parts) {
          const bytes = utf8Bytes(part);
          for (const piece of (await stream?.push(bytes, false)) ?? [bytes]) await writer.write(piece);
          if (exchange.done) return;
        }
        exchange.end(stream && joinBytes(await stream.push(NO_BYTES, true)));
      } finally {
        stream?.close();
      }
    };
    const coding = this.pick(acceptedCodings(exchange.request.fields.get("accept-encoding")));
    return coding === undefined || this.streams.full ? send(undefined) : this.streams.run(() => send(coding));
  }

  private async unlessBusy<Result>(job: () => Promise<Result>): Promise<Result | undefined> {
    try {
      return await this.gate.run(job);
    } catch (error) {
      if (error instanceof Busy) return undefined;
      throw error;
    }
  }

  private keep(key: string, kept: Kept): void {
    const { length } = kept.content;
    this.drop(this.keysBySlot.get(kept.slot) ?? key);
    if (length <= CHEAP_BYTES && !isAdmitted(this.bytes + length + ENTRY_OVERHEAD_BYTES, OPEN_TO_ALL_BYTES)) return;
    this.cache.set(key, kept);
    this.keysBySlot.set(kept.slot, key);
    this.bytes += length + ENTRY_OVERHEAD_BYTES;
    while (this.bytes > MAX_CACHE_BYTES) this.drop(this.cache.keys().next().value ?? key);
  }

  private drop(key: string): void {
    const kept = this.cache.get(key);
    if (kept === undefined) return;
    this.cache.delete(key);
    this.keysBySlot.delete(kept.slot);
    this.bytes -= kept.content.length + ENTRY_OVERHEAD_BYTES;
  }
}
