import { ERROR, Http2Error } from "./errors.ts";

/** How much of something a peer may do: `burst` at once, and then `perSecond`. */
export class Budget {
  private readonly burst: number;
  private readonly perSecond: number;
  private readonly complaint: string;
  private readonly time: { readonly now: number };
  private left: number;
  private countedAt: number;

  constructor(time: { readonly now: number }, burst: number, perSecond: number, complaint: string) {
    this.time = time;
    this.burst = burst;
    this.perSecond = perSecond;
    this.complaint = complaint;
    this.left = burst;
    this.countedAt = time.now;
  }

  /** Throws `Http2Error` once it is used up. */
  spend(amount = 1): void {
    const { now } = this.time;
    this.left = Math.min(this.burst, this.left + ((now - this.countedAt) / 1000) * this.perSecond) - amount;
    this.countedAt = now;
    if (this.left < 0) throw new Http2Error(ERROR.enhanceYourCalm, this.complaint);
  }

  /** For work that shows the peer to be in earnest. */
  earn(amount: number): void {
    this.left += amount;
  }
}
