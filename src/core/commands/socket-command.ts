import type { Clock } from "../platform/clock.ts";
import type { Child } from "../platform/processes.ts";
import { ByteCollector, joinBytes, strictUtf8Text, utf8Bytes } from "../text/bytes.ts";
import type { ServerSocket, WebSocketHandler } from "../websocket/api.ts";
import { CloseCode } from "../websocket/frames.ts";
import type { CommandEvents, StartCommand } from "./command-runner.ts";

const LF = 0x0a;
const CR = 0x0d;
/** After a clean close, the command gets this long to act on its last messages. */
const LAST_WORDS_MS = 500;

/** A message is a line of a command's input, and a line of its output is a message. */
export class SocketCommand implements WebSocketHandler, CommandEvents {
  private readonly socket: ServerSocket;
  private readonly clock: Clock;
  private readonly maxLineBytes: number;
  private readonly child: Child;
  private readonly line = new ByteCollector();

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
    for (let at = 0; at < bytes.length; ) {
      const end = bytes.indexOf(LF, at);
      this.line.add(bytes.subarray(at, end === -1 ? bytes.length : end));
      if (this.line.length > this.maxLineBytes) {
        this.line.take();
        this.socket.close(CloseCode.tooBig, "a line of output is longer than limits.message_bytes");
        return this.child.kill();
      }
      if (end === -1) return;
      this.sendLine();
      at = end + 1;
    }
  }

  drain(): void {
    this.child.resumeOutput();
  }

  onExit(failure: string | undefined, timedOut: boolean): void {
    if (failure === undefined && this.line.length > 0) this.sendLine();
    if (failure === undefined) this.socket.close();
    else this.socket.close(CloseCode.internal, timedOut ? "the command took too long" : "the command failed");
  }

  close(_socket: ServerSocket, code: number): void {
    if (code !== CloseCode.normal && code !== CloseCode.none) return this.child.kill();
    this.child.endInput();
    this.clock.after(LAST_WORDS_MS, () => this.child.kill());
  }

  private sendLine(): void {
    const whole = this.line.take();
    const bytes = whole.at(-1) === CR ? whole.subarray(0, -1) : whole;
    if (!this.socket.send(strictUtf8Text(bytes) ?? bytes)) this.child.pauseOutput();
  }
}
