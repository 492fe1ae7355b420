import type { Socket } from "../platform/sockets.ts";

/** Node shows no progress within one write, so a slow reader of a longer one would pass for dead. */
export const SLICE_BYTES = 256 * 1024;

type Piece = readonly [before: string, bytes: Uint8Array | undefined, after: string];

/** Writes that wait for a congested socket, which is given them a slice at a time. */
export class Backlog {
  /** In bytes. */
  size = 0;
  private readonly incoming: Piece[] = [];
  /** In reverse order. */
  private outgoing: Piece[] = [];

  add(before: string, bytes: Uint8Array | undefined, after: string): void {
    const length = bytes?.length ?? 0;
    this.size += before.length + length + after.length;
    for (let at = 0; at === 0 || at < length; at += SLICE_BYTES) {
      const end = at + SLICE_BYTES;
      this.incoming.push([at === 0 ? before : "", bytes?.subarray(at, end), end >= length ? after : ""]);
    }
  }

  /** Writes until the socket is congested or nothing is left. */
  flush(socket: Socket): void {
    while (this.size > 0 && !socket.congested) {
      if (this.outgoing.length === 0) this.outgoing = this.incoming.splice(0).reverse();
      const [before, bytes, after] = this.outgoing.pop() as Piece;
      this.size -= before.length + (bytes?.length ?? 0) + after.length;
      socket.writeFramed(before, bytes, after);
    }
  }
}
