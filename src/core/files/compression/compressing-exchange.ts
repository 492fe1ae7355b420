import { errorText } from "../../errors.ts";
import type { BodySink, Responder } from "../../http/exchange.ts";
import { Exchange } from "../../http/exchange.ts";
import type { Fields } from "../../http/fields.ts";
import { statusAllowsBody, UNKNOWN_LENGTH } from "../../http/framing.ts";
import { ResponseHead } from "../../http/response.ts";
import { silentGateway } from "../../http/side-request.ts";
import type { Coding, Compressor } from "../../platform/compression.ts";
import type { FilePosition, Socket, Transfer } from "../../platform/sockets.ts";
import { joinBytes } from "../../text/bytes.ts";
import type { Encoder } from "./encoder.ts";
import { acceptedCodings, isCompressible, MIN_COMPRESSED_BYTES } from "./negotiate.ts";

/** How much may wait for the compressor before the handler has to. */
const MAX_QUEUED_BYTES = 128 * 1024;
/** They describe the bytes as the app sent them. */
const ABOUT_THE_BYTES = /^(?:content-length|accept-ranges|content-md5|(?:content-|repr-)?digest)$/;
/** The output depends on when it was flushed, so a strong tag becomes a weak one of our own (RFC 9110 section 8.8.3). */
const OUR_TAG = /W\/"([^"]*)-portico-\w+"/g;

function forbidsTransform(fields: Fields): boolean {
  return fields.tokens("cache-control").includes("no-transform");
}

function withOurTag(fields: Fields, coding: Coding): Fields {
  const tag = fields.get("etag");
  return tag === undefined || tag.startsWith("W/")
    ? fields
    : fields.set("ETag", `W/"${tag.replaceAll('"', "")}-portico-${coding}"`);
}

/** What a handler answers in place of the client's exchange. It passes the response on, compressed if that suits it. */
export class CompressingExchange extends Exchange implements Responder {
  private readonly original: Exchange;
  private readonly encoder: Encoder;
  private readonly coding: Coding | undefined;
  /** The client is revalidating what we compressed. */
  private readonly holdsOurTag: boolean;
  private compressor: Compressor | undefined;
  private readonly queue: Uint8Array[] = [];
  private queued = 0;
  private ending: { readonly trailers: Fields | undefined } | undefined;
  private isWorking = false;

  constructor(original: Exchange, encoder: Encoder) {
    const { request, gateway, client } = original;
    const { fields } = request;
    super(silentGateway(gateway), request, client);
    original.slots ??= [];
    const { slots, user, headersForApp, limits, startedAt } = original;
    Object.assign(this, { slots, user, headersForApp, limits, startedAt });
    original.responder = this;
    this.original = original;
    this.encoder = encoder;
    const isBarred = fields.has("range") || forbidsTransform(fields);
    this.coding = isBarred ? undefined : encoder.pick(acceptedCodings(fields.get("accept-encoding")));
    this.holdsOurTag = fields.get("if-none-match")?.includes("-portico-") === true;
    // If-Range keeps our tag, and so fails: a part of the plain body must not be added to a compressed one.
    for (const name of ["If-None-Match", "If-Match"]) {
      const tags = fields.get(name.toLowerCase());
      if (tags?.includes("-portico-")) fields.set(name, tags.replace(OUR_TAG, '"$1"'));
    }
  }

  get congested(): boolean {
    return this.original.congested || this.queued >= MAX_QUEUED_BYTES;
  }

  protected receiveBody(sink: BodySink): void {
    this.original.readBody(sink);
  }

  resumeBody(): void {
    this.original.resumeBody();
  }

  inform(head: ResponseHead): void {
    this.original.inform(head);
  }

  override transfer(
    source: FilePosition | Socket,
    length: number,
    onOver: (count: number) => void,
  ): Transfer | undefined {
    this.flush();
    return this.compressor === undefined ? this.original.transfer(source, length, onOver) : undefined;
  }

  onDrain(): void {
    if (this.compressor !== undefined) this.work(this.compressor);
    if (!this.done && !this.congested) this.responder?.onDrain();
  }

  onCancel(): void {
    this.closeCompressor();
    this.cancel(this.original.note ?? "");
  }

  protected transmit(
    head: ResponseHead | undefined,
    bytes: Uint8Array | undefined,
    last: boolean,
    trailers: Fields | undefined,
  ): boolean {
    const { original } = this;
    original.note ??= this.note;
    if (head !== undefined) original.respond(this.begin(head, last ? (bytes?.length ?? 0) : head.length));
    if (this.compressor === undefined) {
      if (!last) return original.write(bytes);
      original.end(bytes, trailers);
      return true;
    }
    if (bytes !== undefined) this.queue.push(bytes);
    this.queued += bytes?.length ?? 0;
    if (last) this.ending = { trailers };
    else if (head !== undefined) original.flush();
    this.work(this.compressor);
    return !this.congested;
  }

  protected cut(): void {
    this.closeCompressor();
    this.original.abort(this.note ?? "");
  }

  protected release(): void {}

  /** Gives the head that the client gets, and opens the compressor if there is to be one. */
  private begin(head: ResponseHead, bodyLength: number): ResponseHead {
    const { status, reason } = head;
    const { coding } = this;
    const isHead = this.request.method === "HEAD";
    const length = isHead ? head.length : bodyLength;
    const suits =
      isCompressible(head.fields.get("content-type")?.toLowerCase() ?? "") &&
      statusAllowsBody(status) &&
      !["content-encoding", "content-range"].some((key) => head.fields.has(key)) &&
      !forbidsTransform(head.fields);
    if (status === 206 || (!suits && status !== 304)) return head;
    const fields = head.fields.copy();
    if (!fields.tokens("vary").some((name) => name === "*" || name === "accept-encoding"))
      fields.add("Vary", "Accept-Encoding");
    const isWorthIt = suits && (length === UNKNOWN_LENGTH || length >= MIN_COMPRESSED_BYTES);
    if (coding !== undefined && isWorthIt && !isHead) this.compressor = this.encoder.openForApp(coding, length);
    if (coding === undefined || !isWorthIt || (!isHead && this.compressor === undefined)) {
      const keepsTag = status === 304 && this.holdsOurTag && coding !== undefined;
      return new ResponseHead(status, keepsTag ? withOurTag(fields, coding) : fields, head.length, reason);
    }
    withOurTag(fields, coding).remove((key) => ABOUT_THE_BYTES.test(key));
    return new ResponseHead(status, fields.add("Content-Encoding", coding), UNKNOWN_LENGTH, reason);
  }

  /** Compresses what has come, and flushes it, so that a streamed page is not held back. */
  private work(compressor: Compressor): void {
    const { original, ending } = this;
    if (this.isWorking || original.congested || (this.queue.length === 0 && ending === undefined)) return;
    const input = joinBytes(this.queue.splice(0));
    this.isWorking = true;
    compressor
      .push(input, ending !== undefined)
      .then(async (pieces) => {
        const isPause = this.queue.length === 0 && this.ending === undefined && this.compressor !== undefined;
        const output = joinBytes(isPause ? [...pieces, ...(await compressor.flush())] : pieces);
        this.isWorking = false;
        this.queued -= input.length;
        if (ending !== undefined) {
          this.closeCompressor();
          return original.end(output, ending.trailers);
        }
        original.write(output);
        this.onDrain();
      })
      .catch((error: unknown) => original.cancel(`compress: ${errorText(error)}`));
  }

  private closeCompressor(): void {
    this.compressor?.close();
    this.compressor = undefined;
  }
}
