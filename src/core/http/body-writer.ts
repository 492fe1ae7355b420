import type { Exchange, Responder } from "./exchange.ts";

/** Backpressure as a promise, for a handler that is not on the hot path. */
export class BodyWriter implements Responder {
  private readonly exchange: Exchange;
  private wake: (() => void) | undefined;

  constructor(exchange: Exchange) {
    this.exchange = exchange;
    exchange.responder = this;
  }

  /** Resolves when more is welcome, or the exchange is over. */
  async write(bytes: Uint8Array): Promise<void> {
    if (this.exchange.write(bytes) || this.exchange.done) return;
    await new Promise<void>((resolve) => {
      this.wake = resolve;
    });
  }

  onDrain(): void {
    this.wake?.();
  }

  onCancel(): void {
    this.wake?.();
  }
}
