import type { Exchange } from "../http/exchange.ts";
import { sendFault } from "../http/pages.ts";
import { Spool, type SpoolContext } from "./spool.ts";

interface Source {
  pause(): void;
  resume(): void;
}

/** Sends a script's output on at once while the client keeps up, and spools it while the client does not. */
export class ScriptOutput {
  private readonly context: SpoolContext;
  private readonly exchange: Exchange;
  private readonly source: Source;
  private spool: Spool | undefined;
  /** Pieces that the spool has not taken in yet. The source waits for them. */
  private adding = 0;
  private isFull = false;
  private hasEnded = false;
  private state: "idle" | "sending" | "sending, and more has come" = "idle";

  constructor(context: SpoolContext, exchange: Exchange, source: Source) {
    this.context = context;
    this.exchange = exchange;
    this.source = source;
  }

  write(bytes: Uint8Array): void {
    if (this.spool === undefined) {
      if (!this.exchange.write(bytes) && !this.exchange.done) this.spool = new Spool(this.context);
      return;
    }
    this.adding++;
    this.source.pause();
    void this.spool.add(bytes).then((hasRoom) => {
      this.isFull ||= !hasRoom;
      if (--this.adding === 0 && !this.isFull) this.source.resume();
      this.onDrain();
    });
  }

  end(): void {
    this.hasEnded = true;
    if (this.spool === undefined) this.exchange.end();
    else this.onDrain();
  }

  onDrain(): void {
    const { spool } = this;
    if (spool === undefined) return;
    if (this.state !== "idle") this.state = "sending, and more has come";
    else
      this.send(spool).catch((error: unknown) => {
        sendFault(this.exchange, error);
        this.exchange.responder?.onCancel();
      });
  }

  close(): void {
    this.spool?.close();
  }

  private async send(spool: Spool): Promise<void> {
    const { exchange } = this;
    while (!exchange.done && !exchange.congested) {
      this.state = "sending";
      const bytes = await spool.take();
      if (bytes.length > 0) exchange.write(bytes);
      else if (this.state === "sending") {
        this.isFull = false;
        if (this.adding === 0 && this.hasEnded) exchange.end();
        else if (this.adding === 0) this.source.resume();
        break;
      }
    }
    this.state = "idle";
    if (exchange.done) spool.close();
  }
}
