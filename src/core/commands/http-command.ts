import type { BodySink, Exchange, Responder } from "../http/exchange.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { PLAIN_TEXT, sendFailure, typedFields } from "../http/pages.ts";
import { CONTINUE, ResponseHead } from "../http/response.ts";
import type { Cancel, Clock } from "../platform/clock.ts";
import type { Child } from "../platform/processes.ts";
import { ByteCollector } from "../text/bytes.ts";
import type { CommandEvents, StartCommand } from "./command-runner.ts";

/** The first output waits this long, so that a command which prints and then fails still gets its 500. */
const HOLD_MS = 50;
const HOLD_BYTES = 16 * 1024;

/** A request's body goes to a command, and its output is the response. */
export class HttpCommand implements Responder, BodySink, CommandEvents {
  private readonly exchange: Exchange;
  private readonly clock: Clock;
  private readonly child: Child;
  private held: ByteCollector | undefined = new ByteCollector();
  private stopHolding: Cancel | undefined;

  constructor(exchange: Exchange, clock: Clock, start: StartCommand) {
    this.exchange = exchange;
    this.clock = clock;
    this.child = start(this);
    exchange.responder = this;
    exchange.inform(CONTINUE);
    exchange.readBody(this);
  }

  onBody(bytes: Uint8Array): boolean {
    return this.child.write(bytes);
  }

  onInputDrain(): void {
    this.exchange.resumeBody();
  }

  onBodyEnd(): void {
    this.child.endInput();
  }

  onOutput(bytes: Uint8Array): void {
    if (this.held === undefined) return this.forward(bytes);
    this.held.add(bytes);
    if (this.held.length >= HOLD_BYTES) this.release();
    else this.stopHolding ??= this.clock.after(HOLD_MS, () => this.release());
  }

  onDrain(): void {
    this.child.resumeOutput();
  }

  onExit(failure: string | undefined, timedOut: boolean): void {
    const { exchange, held } = this;
    this.stopHolding?.();
    if (failure !== undefined) {
      const detail = timedOut ? "The command took too long." : "The command failed. Portico's log has the details.";
      sendFailure(exchange, timedOut ? 504 : 500, detail, `the command failed: ${failure}`);
    } else if (held === undefined) exchange.end();
    else exchange.send(ResponseHead.sized(200, outputFields(), held.length), held.take());
  }

  onCancel(): void {
    this.stopHolding?.();
    this.child.kill();
  }

  private release(): void {
    const bytes = this.held?.take();
    this.stopHolding?.();
    this.held = undefined;
    this.exchange.respond(new ResponseHead(200, outputFields(), UNKNOWN_LENGTH));
    this.forward(bytes);
  }

  private forward(bytes: Uint8Array | undefined): void {
    if (!this.exchange.write(bytes)) this.child.pauseOutput();
  }
}

function outputFields(): ResponseHead["fields"] {
  return typedFields(PLAIN_TEXT, { "Cache-Control": "no-store" });
}
