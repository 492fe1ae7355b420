import type { Exchange } from "../http/exchange.ts";
import type { Fields } from "../http/fields.ts";
import type { TransferCoding } from "../platform/compression.ts";

export interface DecodingEvents {
  /** All that was given has been passed on. */
  onRoom(): void;
  onFailure(error: unknown): void;
}

/** Undoes an app's transfer coding on the way to a client, which did not ask for one (RFC 9112 section 6.1). */
export class DecodedBody {
  private readonly exchange: Exchange;
  private readonly events: DecodingEvents;
  private readonly input: WritableStreamDefaultWriter<Uint8Array<ArrayBuffer>>;
  private readonly output: { read(): Promise<{ done: boolean; value?: Uint8Array }>; cancel(): Promise<void> };
  private trailers: Fields | undefined;
  private cancelled = false;
  private wake: (() => void) | undefined;

  constructor(exchange: Exchange, coding: TransferCoding, events: DecodingEvents) {
    const stream = new DecompressionStream(coding);
    this.exchange = exchange;
    this.events = events;
    this.input = stream.writable.getWriter();
    this.output = stream.readable.getReader();
    this.relay().catch((error: unknown) => events.onFailure(error));
  }

  /** The caller waits for `onRoom`. A failure shows on the reading side. */
  write(bytes: Uint8Array): void {
    this.input.write(new Uint8Array(bytes)).then(
      () => this.events.onRoom(),
      () => {},
    );
  }

  end(last: Uint8Array | undefined, trailers: Fields | undefined): void {
    this.trailers = trailers;
    if (last !== undefined) this.write(last);
    this.input.close().catch(() => {});
  }

  onDrain(): void {
    this.wake?.();
  }

  cancel(): void {
    this.cancelled = true;
    this.output.cancel().catch(() => {});
    this.wake?.();
  }

  private async relay(): Promise<void> {
    const { exchange } = this;
    for (let next = await this.output.read(); !next.done; next = await this.output.read()) {
      if (exchange.write(next.value) || exchange.done) continue;
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
    }
    if (!this.cancelled) exchange.end(undefined, this.trailers);
  }
}
