import type { Clock } from "../platform/clock.ts";
import type { Socket } from "../platform/sockets.ts";

/** Flush at this size, which bounds how long a small response waits behind a large one. */
const BATCH_BYTES = 192 * 1024;

/** Gathers a connection's frames, so that all that one read or one turn of the event loop produces leaves in one write. */
export class Output {
  private readonly socket: Pick<Socket, "writeAll" | "congested" | "buffered">;
  private readonly clock: Pick<Clock, "soon">;
  private parts: (string | Uint8Array)[] = [];
  private size = 0;
  private scheduled = false;
  /** The owner is in the middle of a read, and will flush at its end. */
  held = false;

  constructor(socket: Pick<Socket, "writeAll" | "congested" | "buffered">, clock: Pick<Clock, "soon">) {
    this.socket = socket;
    this.clock = clock;
  }

  get congested(): boolean {
    return this.socket.congested;
  }

  /** Bytes that the system has not taken yet. */
  get unsent(): number {
    return this.size + this.socket.buffered;
  }

  add(text: string, bytes?: Uint8Array): void {
    this.parts.push(text);
    this.size += text.length;
    if (bytes !== undefined) {
      this.parts.push(bytes);
      this.size += bytes.length;
    }
    if (this.size >= BATCH_BYTES) this.flush();
    else if (!this.held && !this.scheduled) {
      this.scheduled = true;
      this.clock.soon(this.onTurnEnd);
    }
  }

  flush(): void {
    const { parts, size } = this;
    if (size === 0) return;
    this.parts = [];
    this.size = 0;
    this.socket.writeAll(parts, size);
  }

  private readonly onTurnEnd = (): void => {
    this.scheduled = false;
    this.flush();
  };
}
