const MAX_WAITING = 128;

export class Busy extends Error {}

/** Lets a few jobs run at once, and a bounded number wait. */
export class Gate {
  private readonly waiting: (() => void)[] = [];
  private readonly maxWaiting: number;
  private room: number;

  constructor(atOnce: number, maxWaiting = MAX_WAITING) {
    this.room = atOnce;
    this.maxWaiting = maxWaiting;
  }

  get full(): boolean {
    return this.room === 0;
  }

  /** Rejects with `Busy` if too many wait already. */
  async run<Result>(job: () => Promise<Result>): Promise<Result> {
    if (this.room > 0) this.room--;
    else if (this.waiting.length >= this.maxWaiting) throw new Busy();
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await job();
    } finally {
      const next = this.waiting.shift();
      if (next === undefined) this.room++;
      else next();
    }
  }
}
