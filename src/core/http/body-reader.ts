import { ByteCollector, joinBytes } from "../text/bytes.ts";
import type { BodySink, Exchange, Responder } from "./exchange.ts";
import { CONTINUE } from "./response.ts";

/** A request's body as pieces to await, for a handler that is not on the hot path. */
export class BodyReader implements BodySink, Responder {
  private readonly exchange: Exchange;
  private readonly pieces: Uint8Array[] = [];
  private state: "new" | "reading" | "ended" = "new";
  private wake: (() => void) | undefined;

  constructor(exchange: Exchange) {
    this.exchange = exchange;
  }

  /** Undefined at the end of a whole body. Throws if it was cut short. */
  async read(): Promise<Uint8Array | undefined> {
    const { exchange } = this;
    if (this.state === "new") {
      this.state = "reading";
      exchange.responder = this;
      exchange.inform(CONTINUE);
      exchange.readBody(this);
    } else if (this.pieces.length === 0 && this.state === "reading") exchange.resumeBody();
    while (this.pieces.length === 0 && this.state === "reading" && !exchange.done) {
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
    }
    if (exchange.done) throw new Error("the request body was cut short");
    return this.pieces.length === 0 ? undefined : joinBytes(this.pieces.splice(0));
  }

  /** The whole body, or undefined if it is longer than this. */
  async readAll(maxBytes: number): Promise<Uint8Array | undefined> {
    const body = new ByteCollector();
    if (this.exchange.request.bodyLength > maxBytes) return undefined;
    for (let piece = await this.read(); piece !== undefined; piece = await this.read()) {
      if (body.length + piece.length > maxBytes) return undefined;
      body.add(piece);
    }
    return body.take();
  }

  onBody(bytes: Uint8Array): boolean {
    this.pieces.push(bytes);
    this.wake?.();
    return (
      this.pieces.length < MAX_AHEAD.pieces &&
      this.pieces.reduce((sum, { length }) => sum + length, 0) < MAX_AHEAD.bytes
    );
  }

  onBodyEnd(): void {
    this.state = "ended";
    this.wake?.();
  }

  onDrain(): void {}

  onCancel(): void {
    this.wake?.();
  }
}

/** How much may arrive while the handler is busy with the piece before. */
const MAX_AHEAD = { pieces: 64, bytes: 512 * 1024 };
