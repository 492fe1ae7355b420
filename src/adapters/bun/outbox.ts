import { Buffer } from "node:buffer";
import type { TextStore } from "../node/gather.ts";

const OUTBOX_BYTES = 256 * 1024;
/** Beyond this, the copy costs more than the batching saves. */
export const MAX_POSTED_BYTES = 16 * 1024;

export interface Sender {
  /** The bytes are valid only during the call. */
  sendPosted(store: Uint8Array, start: number, end: number): void;
}

/**
 * Holds small writes until the event loop has read all that is ready. Writes to
 * one socket then merge, and peers are woken once for a burst, not for each packet.
 */
export class Outbox {
  private readonly store = Buffer.from(new ArrayBuffer(OUTBOX_BYTES)) as TextStore;
  private readonly senders: Sender[] = [];
  private readonly ends: number[] = [];
  private readonly tasks: (() => void)[] = [];
  private used = 0;
  private scheduled = false;

  /** The three parts together hold at most `MAX_POSTED_BYTES`. */
  post(sender: Sender, before: string, bytes: Uint8Array | undefined, after: string): void {
    const { store, senders, ends } = this;
    if (this.used + MAX_POSTED_BYTES > OUTBOX_BYTES) this.flush();
    let end = this.used;
    if (before !== "") end += store.latin1Write(before, end);
    if (bytes !== undefined) {
      store.set(bytes, end);
      end += bytes.length;
    }
    if (after !== "") end += store.latin1Write(after, end);
    this.used = end;
    if (senders.length > 0 && senders[senders.length - 1] === sender) ends[ends.length - 1] = end;
    else {
      senders.push(sender);
      ends.push(end);
    }
    if (!this.scheduled) setImmediate(this.onTurnEnd);
    this.scheduled = true;
  }

  /** Runs `task` after this event-loop turn's flush. The caller must have posted in this turn. */
  afterTurn(task: () => void): void {
    this.tasks.push(task);
  }

  flush(): void {
    const { store, senders, ends } = this;
    for (let index = 0, start = 0; index < senders.length; index++) {
      const end = ends[index] as number;
      senders[index]?.sendPosted(store, start, end);
      start = end;
    }
    senders.length = ends.length = this.used = 0;
  }

  private readonly onTurnEnd = (): void => {
    this.scheduled = false;
    this.flush();
    if (this.tasks.length > 0) for (const task of this.tasks.splice(0)) task();
  };
}
