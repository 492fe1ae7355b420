import type { Socket } from "../platform/sockets.ts";

/** Node shows no progress within one write, so a slow reader of a longer one would be timed out. */
export const SLICE_BYTES = 256 * 1024;

/** The least that a piece counts for, to cover its overhead in memory. */
const LEAST_PIECE_BYTES = 256;

function costOf([before, bytes, after]: Piece): number {
  return Math.max(LEAST_PIECE_BYTES, before.length + (bytes?.length ?? 0) + after.length);
}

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
    for (let at = 0; at === 0 || at < length; at += SLICE_BYTES) {
      const end = at + SLICE_BYTES;
      const piece = [at === 0 ? before : "", bytes?.subarray(at, end), end >= length ? after : ""] as const;
      this.size += costOf(piece);
      this.incoming.push(piece);
    }
  }

  /** Writes until the socket is congested or nothing is left. */
  flush(socket: Socket): void {
    while (this.size > 0 && !socket.congested) {
      if (this.outgoing.length === 0) this.outgoing = this.incoming.splice(0).reverse();
      const piece = this.outgoing.pop() as Piece;
      this.size -= costOf(piece);
      socket.writeFramed(...piece);
    }
  }
}
