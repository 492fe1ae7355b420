import type { Clock } from "../platform/clock.ts";

/** For each root and user. */
const MAX_UNFINISHED = 1000;
/** A resumable upload keeps its room for this long between requests. */
const PAUSE_MS = 60_000;
export const UPLOAD_LIFETIME_MS = 24 * 3_600_000;

/** A reservation of disk space for one write. */
export interface Claim {
  readonly draft: string;
  readonly length: number;
  readonly device: number;
  /** The root and the user. */
  readonly group: string;
  readonly isAnonymous: boolean;
  readonly client: string;
}

interface Entry extends Claim {
  readonly worker: unknown;
  state: "announced" | "receiving" | "paused";
  changedAt: number;
}

/** The writes under way and the unfinished resumable uploads, by the paths of their drafts. */
export class UploadTable {
  private readonly clock: Pick<Clock, "elapsed">;
  private readonly entries = new Map<string, Entry>();

  constructor(clock: Pick<Clock, "elapsed">) {
    this.clock = clock;
  }

  /**
   * Notes that a request for this write is open, and gives the other claims to room on its disk. Anyone can make a claim
   * in an open drop box, so those count only within their own root.
   */
  claim(claim: Claim, worker?: unknown): Claim[] {
    const now = this.clock.elapsed();
    this.entries.delete(claim.draft);
    const others = [...this.entries.values()].filter(
      ({ device, group, isAnonymous, state, changedAt }) =>
        device === claim.device &&
        (group === claim.group || !isAnonymous) &&
        (state === "receiving" || now - changedAt < PAUSE_MS),
    );
    this.entries.set(claim.draft, { ...claim, worker, state: "receiving", changedAt: now });
    return others.map(({ worker, state, changedAt, ...other }) => other);
  }

  pause(draft: string): void {
    this.enter(draft, "paused");
  }

  /**
   * Notes a new resumable upload. If its group has too many, gives the draft of one to drop: of the client that has the
   * most, one with no bytes yet if possible, and the oldest of those.
   */
  announce(draft: string): string | undefined {
    const { group } = this.enter(draft, "announced") ?? {};
    const byClient = new Map<string, Entry[]>();
    let count = 0;
    for (const entry of this.entries.values()) {
      if (entry.state === "receiving") continue;
      if (this.clock.elapsed() - entry.changedAt > UPLOAD_LIFETIME_MS) this.end(entry.draft);
      else if (entry.group === group) {
        const own = byClient.get(entry.client) ?? [];
        byClient.set(entry.client, own);
        if (entry.draft !== draft) own.push(entry);
        count++;
      }
    }
    if (count <= MAX_UNFINISHED) return undefined;
    const most = [...byClient.values()].reduce((best, each) => (each.length > best.length ? each : best));
    const dropped = (most.find(({ state }) => state === "announced") ?? most[0])?.draft;
    if (dropped !== undefined) this.end(dropped);
    return dropped;
  }

  end(draft: string): void {
    this.entries.delete(draft);
  }

  /** Pauses the uploads of a worker that has exited. */
  abandon(worker: unknown): void {
    for (const entry of this.entries.values())
      if (entry.worker === worker && entry.state === "receiving") this.pause(entry.draft);
  }

  private enter(draft: string, state: Entry["state"]): Entry | undefined {
    const entry = this.entries.get(draft);
    return entry && Object.assign(entry, { state, changedAt: this.clock.elapsed() });
  }
}
