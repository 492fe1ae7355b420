import type { Batch, Cursor, Outcome } from "../platform/disk.ts";

/** Depth first keeps few folders waiting. Breadth first knows of many early, which keeps a thread pool busy. */
export type Order = "depth" | "breadth";

const MAX_DEPTH_LOOKAHEAD = 8;

export interface Waiting {
  /** The rest of a folder that is partly read. */
  readonly cursor: Cursor | undefined;
  /** Set once its read has begun, and set again when the read ends. The walker clears it. */
  batch: Outcome<Batch> | undefined;
}

/** The folders that wait to be read, with reads of the next few already under way. */
export class Agenda<Folder extends Waiting> {
  private readonly order: Order;
  private readonly lookahead: number;
  private readonly open: (folder: Folder) => Outcome<Batch>;
  private folders: Folder[] = [];
  /** For breadth: the next to be handed out, and the first whose read has not begun. */
  private head = 0;
  private unopened = 0;
  private current: Folder | undefined;

  constructor(order: Order, lookahead: number, open: (folder: Folder) => Outcome<Batch>) {
    this.order = order;
    this.lookahead = order === "depth" ? Math.min(lookahead, MAX_DEPTH_LOOKAHEAD) : lookahead;
    this.open = open;
  }

  add(folder: Folder): void {
    this.folders.push(folder);
  }

  next(): Folder | undefined {
    this.current = this.order === "depth" ? this.folders.pop() : this.folders[this.head];
    if (this.current === undefined) return undefined;
    if (this.order === "breadth") this.head++;
    this.begin(this.current);
    return this.current;
  }

  readAhead(): void {
    const { folders, lookahead } = this;
    if (this.order === "depth") {
      for (let at = folders.length - 1; at >= 0 && at >= folders.length - lookahead; at--)
        this.begin(folders[at] as Folder);
      return;
    }
    this.unopened = Math.max(this.unopened, this.head);
    // Reads begin in bursts, since waking a sleeping thread costs about as much as a read.
    if (this.unopened - this.head > lookahead / 2) return;
    const end = Math.min(folders.length, this.head + lookahead);
    while (this.unopened < end) this.begin(folders[this.unopened++] as Folder);
  }

  /** Closes the folders that are partly read. */
  abandon(): void {
    const close = (batch: Batch | Error): void => (batch instanceof Error ? undefined : batch.rest?.close());
    const waiting = this.folders.slice(this.head);
    for (const { batch, cursor } of this.current?.batch === undefined ? waiting : [...waiting, this.current]) {
      if (batch === undefined) cursor?.close();
      else if (batch instanceof Promise) void batch.then(close);
      else close(batch);
    }
    this.folders = [];
  }

  private begin(folder: Folder): void {
    if (folder.batch !== undefined) return;
    const outcome = this.open(folder);
    folder.batch = outcome;
    if (outcome instanceof Promise) void outcome.then((batch) => (folder.batch = batch));
  }
}
