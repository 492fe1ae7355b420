import type { Clock } from "../platform/clock.ts";
import type { Child } from "../platform/processes.ts";
import { ByteCollector, joinBytes, NO_BYTES, strictUtf8Text, utf8Bytes } from "../text/bytes.ts";
import type { ServerSocket, WebSocketHandler } from "../websocket/api.ts";
import { CloseCode } from "../websocket/frames.ts";
import type { CommandEvents, StartCommand } from "./command-runner.ts";

const LF = 0x0a;
const CR = 0x0d;
/** After a clean close, the command gets this long to act on its last messages. */
const GRACE_MS = 500;

/** A message is a line of a command's input, and a line of its output is a message. */
export class SocketCommand implements WebSocketHandler, CommandEvents {
  private readonly socket: ServerSocket;
  private readonly clock: Clock;
  private readonly maxLineBytes: number;
  private readonly child: Child;
  private readonly line = new ByteCollector();
  /** Output that was read before the socket became congested. */
  private unsent = NO_BYTES;
  private congested = false;
  private closed = false;
  private exit: { failure: string | undefined; timedOut: boolean } | undefined = undefined;

  constructor(socket: ServerSocket, clock: Clock, maxLineBytes: number, start: StartCommand) {
    this.socket = socket;
    this.clock = clock;
    this.maxLineBytes = maxLineBytes;
    this.child = start(this);
  }

  message(socket: ServerSocket, message: string | Uint8Array): void {
    const line = typeof message === "string" ? utf8Bytes(`${message}\n`) : joinBytes([message, Uint8Array.of(LF)]);
    if (!this.child.write(line)) socket.pause();
  }

  onInputDrain(): void {
    this.socket.resume();
  }

  onOutput(bytes: Uint8Array): void {
    if (this.closed) return;
    this.unsent = this.unsent.length === 0 ? bytes : joinBytes([this.unsent, bytes]);
    this.advance();
  }

  drain(): void {
    this.congested = false;
    this.child.resumeOutput();
    this.advance();
  }

  onExit(failure: string | undefined, timedOut: boolean): void {
    this.exit = { failure, timedOut };
    this.advance();
  }

  close(_socket: ServerSocket, code: number): void {
    this.closed = true;
    if (code !== CloseCode.normal && code !== CloseCode.none) return this.child.kill();
    // Its output is thrown away from here on, so that writing does not block it.
    this.child.resumeOutput();
    this.child.endInput();
    this.clock.after(GRACE_MS, () => this.child.kill());
  }

  private advance(): void {
    while (this.unsent.length > 0 && !this.congested && !this.closed) this.readLine();
    if (this.closed) return;
    if (this.congested) this.child.pauseOutput();
    if (this.exit === undefined || this.unsent.length > 0) return;
    const { failure, timedOut } = this.exit;
    if (failure !== undefined)
      return this.socket.close(CloseCode.internal, timedOut ? "the command took too long" : "the command failed");
    if (this.line.length > 0 && this.congested) return;
    if (this.line.length > 0) this.sendLine();
    this.socket.close();
  }

  private readLine(): void {
    const { unsent } = this;
    const end = unsent.indexOf(LF);
    this.line.add(end === -1 ? unsent : unsent.subarray(0, end));
    this.unsent = end === -1 ? NO_BYTES : unsent.subarray(end + 1);
    if (this.line.length > this.maxLineBytes) {
      this.closed = true;
      this.line.take();
      this.socket.close(CloseCode.tooBig, "a line of output is longer than limits.message_bytes");
      this.child.kill();
    } else if (end !== -1) this.sendLine();
  }

  private sendLine(): void {
    const whole = this.line.take();
    const bytes = whole.at(-1) === CR ? whole.subarray(0, -1) : whole;
    this.congested = !this.socket.send(strictUtf8Text(bytes) ?? bytes);
  }
}
