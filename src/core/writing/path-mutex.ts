const MAX_WAITING = 4096;

interface Ticket {
  readonly keys: readonly string[];
  readonly worker: unknown;
  /** The earlier tickets that it still waits for. */
  readonly blockers: Set<number>;
  grant(): void;
}

/**
 * Lets one writer at a time check and act. A key is a path ending in a slash, and conflicts with its ancestors and
 * descendants. There is no timeout, as a slow disk must not let a second writer in.
 */
export class PathMutex {
  private readonly tickets = new Map<number, Ticket>();
  private lastId = 0;

  /** Resolves with an id for `release` once all the keys are held, in order of asking. Undefined if too many wait. */
  acquire(keys: readonly string[], worker?: unknown): Promise<number> | undefined {
    if (this.tickets.size >= MAX_WAITING) return undefined;
    const id = ++this.lastId;
    const overlaps = (other: string): boolean => keys.some((key) => key.startsWith(other) || other.startsWith(key));
    const blockers = new Set([...this.tickets].filter(([, other]) => other.keys.some(overlaps)).map(([each]) => each));
    return new Promise((resolve) => {
      this.tickets.set(id, { keys, worker, blockers, grant: () => resolve(id) });
      if (blockers.size === 0) resolve(id);
    });
  }

  release(id: number): void {
    this.tickets.delete(id);
    for (const { blockers, grant } of this.tickets.values()) if (blockers.delete(id) && blockers.size === 0) grant();
  }

  /** Releases what an exited worker held. */
  abandon(worker: unknown): void {
    for (const [id, ticket] of this.tickets) if (ticket.worker === worker) this.release(id);
  }
}
