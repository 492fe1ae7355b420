import type { Clock } from "../platform/clock.ts";

/** A worker that dies in its turn holds up the others for this long. */
const LONGEST_TURN_MS = 20_000;

/** Lets one writer at a time check its conditions and act on them. */
export class Turns {
  private readonly clock: Clock;
  private readonly lastInLine = new Map<string, Promise<void>>();
  private readonly endings = new Map<number, () => void>();
  private tickets = 0;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Resolves with a ticket for `end`, when it is the caller's turn. */
  async begin(key: string): Promise<number> {
    const ticket = ++this.tickets;
    const before = this.lastInLine.get(key);
    let letNextIn = (): void => {};
    const ended = new Promise<void>((resolve) => {
      letNextIn = resolve;
    });
    this.lastInLine.set(key, ended);
    await before;
    const stopTimer = this.clock.after(LONGEST_TURN_MS, () => this.end(ticket));
    this.endings.set(ticket, () => {
      stopTimer();
      if (this.lastInLine.get(key) === ended) this.lastInLine.delete(key);
      letNextIn();
    });
    return ticket;
  }

  end(ticket: number): void {
    this.endings.get(ticket)?.();
    this.endings.delete(ticket);
  }
}
