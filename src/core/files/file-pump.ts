import type { Exchange, Responder } from "../http/exchange.ts";
import { sendFailure, sendFault } from "../http/pages.ts";
import type { OpenFile } from "../platform/files.ts";
import type { Platform } from "../platform/platform.ts";
import { MIN_TRANSFER_BYTES } from "../platform/sockets.ts";
import { beginFileResponse, type Part } from "./file-response.ts";
import type { ByteRange } from "./ranges.ts";
import type { Representation } from "./representation.ts";

/** What one stalled download can hold in memory. */
const READ_BYTES = 256 * 1024;
/** What one download may send before it yields to the event loop. */
const SLICE_BYTES = 4 * 1024 * 1024;

type PumpPlatform = Pick<Platform, "files" | "clock">;

/** A read buffer that no socket holds on to, so that most downloads need not allocate one. */
let spare: Uint8Array | undefined;

/** Streams parts of an open file at the client's pace, and closes it. */
export class FilePump implements Responder {
  private readonly exchange: Exchange;
  private readonly file: OpenFile;
  private readonly parts: Part[];
  private readonly platform: PumpPlatform;
  /** The file was read a moment ago, so sending it from the event loop waits for no disk. */
  private isWarm: boolean;
  /** After a short transfer, ordinary reads go on up to this offset, and surface any error. */
  private transferFrom = 0;
  /** A read or a yield is pending, and will call `pump` itself. */
  private busy = false;
  private buffer: Uint8Array | undefined = undefined;

  private constructor(exchange: Exchange, file: OpenFile, parts: Part[], platform: PumpPlatform, isWarm: boolean) {
    this.exchange = exchange;
    this.file = file;
    this.parts = parts;
    this.platform = platform;
    this.isWarm = isWarm;
  }

  /** Answers the exchange as its conditions and ranges call for. */
  static send(
    exchange: Exchange,
    file: OpenFile,
    representation: Representation,
    platform: PumpPlatform,
    isWarm = false,
  ): void {
    const parts = beginFileResponse(exchange, representation);
    if (parts === undefined) return file.close();
    const pump = new FilePump(exchange, file, parts, platform, isWarm);
    exchange.responder = pump;
    pump.pump();
  }

  onDrain(): void {
    if (!this.busy) this.pump();
  }

  onCancel(): void {
    this.file.close();
  }

  private pump(): void {
    const { exchange, parts } = this;
    this.busy = false;
    for (let budget = SLICE_BYTES; !exchange.done && parts.length > 0; ) {
      if (exchange.congested) return;
      const part = parts[0] as Part;
      if (part instanceof Uint8Array) {
        parts.shift();
        exchange.write(part);
      } else if (budget <= 0) {
        this.busy = true;
        return this.platform.clock.soon(() => this.pump());
      } else {
        if (this.transfer(part)) return;
        const sent = this.isWarm ? this.sendWarm(part) : this.sendCached(part);
        if (sent === 0) return this.readNext(part);
        budget -= sent;
        this.advance(part, sent);
      }
    }
    this.file.close();
    exchange.end();
  }

  private transfer(range: ByteRange): boolean {
    const { start, end } = range;
    if (end - start < MIN_TRANSFER_BYTES || this.exchange.bytesSent < this.transferFrom) return false;
    const onOver = (count: number): void => {
      this.advance(range, count);
      this.transferFrom = count === end - start ? 0 : this.exchange.bytesSent + SLICE_BYTES;
    };
    return (
      this.exchange.transfer({ descriptor: this.file.descriptor, position: start }, end - start, onOver) !== undefined
    );
  }

  /** What the socket does not take is written in the ordinary way, which waits for room. */
  private sendWarm(range: ByteRange): number {
    this.isWarm = false;
    const source = { descriptor: this.file.descriptor, position: range.start };
    return this.exchange.sendFile(source, range.end - range.start) || this.sendCached(range);
  }

  private sendCached({ start, end }: ByteRange): number {
    const buffer = this.takeBuffer();
    const count = this.platform.files.readCached(this.file, start, buffer.subarray(0, end - start));
    this.write(buffer, count);
    return count;
  }

  private takeBuffer(): Uint8Array {
    const { room } = this.exchange;
    if (room < READ_BYTES / 4) return new Uint8Array(room);
    const own = this.buffer !== undefined && this.exchange.releaseWrites() ? this.buffer : undefined;
    const buffer = own ?? spare ?? new Uint8Array(READ_BYTES);
    if (buffer === spare) spare = undefined;
    this.buffer = undefined;
    return buffer;
  }

  private write(buffer: Uint8Array, count: number): void {
    if (count > 0) this.exchange.write(buffer.subarray(0, count));
    if (buffer.length < READ_BYTES) return;
    if (count > 0 && !this.exchange.releaseWrites()) this.buffer = buffer;
    else spare = buffer;
  }

  private advance({ start, end }: ByteRange, count: number): void {
    if (start + count === end) this.parts.shift();
    else this.parts[0] = { start: start + count, end };
  }

  private readNext(range: ByteRange): void {
    const buffer = this.takeBuffer();
    const length = Math.min(buffer.length, range.end - range.start);
    this.busy = true;
    this.file
      .read(range.start, length, buffer)
      .then((bytes) => {
        if (bytes.length < length) {
          sendFailure(
            this.exchange,
            500,
            "The file changed while it was being read.",
            "the file shrank while being sent",
          );
        } else {
          this.advance(range, length);
          this.write(buffer, length);
        }
      })
      .catch((error: unknown) => sendFault(this.exchange, error))
      .finally(() => this.pump());
  }
}
