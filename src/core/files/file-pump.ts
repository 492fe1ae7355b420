import type { Exchange, Responder } from "../http/exchange.ts";
import { sendFailure, sendFault } from "../http/pages.ts";
import type { Clock } from "../platform/clock.ts";
import type { OpenFile } from "../platform/files.ts";
import { beginFileResponse, type Part } from "./file-response.ts";
import type { ByteRange } from "./ranges.ts";
import type { Representation } from "./representation.ts";

/** What one stalled download can hold in memory. */
const READ_BYTES = 256 * 1024;
/** What one download may send before other connections get a turn. */
const TURN_BYTES = 4 * 1024 * 1024;

/** Streams parts of an open file at the client's pace, and closes it. */
export class FilePump implements Responder {
  private readonly exchange: Exchange;
  private readonly file: OpenFile;
  private readonly parts: Part[];
  private readonly clock: Clock;
  /** A read or a pause between turns is under way, and will call `pump` itself. */
  private busy = false;
  private lastRead: Uint8Array | undefined;

  private constructor(exchange: Exchange, file: OpenFile, parts: Part[], clock: Clock) {
    this.exchange = exchange;
    this.file = file;
    this.parts = parts;
    this.clock = clock;
  }

  /** Answers the exchange as its conditions and ranges call for. */
  static send(exchange: Exchange, file: OpenFile, representation: Representation, clock: Clock): void {
    const parts = beginFileResponse(exchange, representation);
    if (parts === undefined) return file.close();
    const pump = new FilePump(exchange, file, parts, clock);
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
    for (let budget = TURN_BYTES; !exchange.done && parts.length > 0; ) {
      if (exchange.congested) return;
      const part = parts[0] as Part;
      if (part instanceof Uint8Array) {
        parts.shift();
        exchange.write(part);
      } else if (budget <= 0) {
        this.busy = true;
        return this.clock.soon(() => this.pump());
      } else {
        const sent = exchange.sendFile(this.file.descriptor, part.start, Math.min(budget, part.end - part.start));
        if (sent === 0 && !exchange.congested) return this.readNext(part);
        budget -= sent;
        this.advance(part, sent);
      }
    }
    this.file.close();
    exchange.end();
  }

  private advance({ start, end }: ByteRange, count: number): void {
    if (start + count === end) this.parts.shift();
    else this.parts[0] = { start: start + count, end };
  }

  private readNext(range: ByteRange): void {
    const length = Math.min(READ_BYTES, range.end - range.start);
    this.busy = true;
    this.file
      .read(range.start, length, this.exchange.holdsWrites ? undefined : this.lastRead)
      .then((bytes) => {
        if (bytes.length < length) {
          sendFailure(
            this.exchange,
            500,
            "The file changed while it was being read.",
            "the file shrank while being sent",
          );
        } else {
          this.lastRead = bytes;
          this.advance(range, length);
          this.exchange.write(bytes);
        }
      })
      .catch((error: unknown) => sendFault(this.exchange, error))
      .finally(() => this.pump());
  }
}
