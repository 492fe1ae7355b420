import { ERROR, Http2Error } from "./errors.ts";

/** Charges to a session's `overhead` budget, for frames that carry no request or body. The default is 1. */
export const OVERHEAD_COST = {
  /** Negative: each head from an app pays for the few control frames that come with a response. */
  responseHead: -3,
  windowUpdate: 0.5,
  setting: 1 / 8,
} as const;

/** Credits to the `overhead` budget, for the control frames that normal traffic causes. */
export const OVERHEAD_CREDIT = {
  /** Browsers change a request's priority a few times. */
  request: 8,
  dataReceived: 1,
  /** A peer may answer each DATA frame with two WINDOW_UPDATEs and a PING. */
  dataSent: 4,
  /** Just under two WINDOW_UPDATEs, so a peer that forces tiny frames with tiny windows slowly runs out. */
  tinyDataSent: 0.99,
} as const;

/** Charges to the `resets` budget. Decoding an oversized head is costly; a new client can't know our stream limit. */
export const RESET_COST = { oversizedHead: 10, refusedBeforeSettingsAck: 0.1 } as const;

/** A token bucket that limits what a peer may do: `burst` at once, and then `perSecond`. */
export class Budget {
  private readonly burst: number;
  private readonly perSecond: number;
  private readonly errorMessage: string;
  private readonly time: { readonly now: number };
  private left: number;
  private countedAt: number;

  constructor(time: { readonly now: number }, burst: number, perSecond: number, errorMessage: string) {
    this.time = time;
    this.burst = burst;
    this.perSecond = perSecond;
    this.errorMessage = errorMessage;
    this.left = burst;
    this.countedAt = time.now;
  }

  /** Throws `Http2Error` once it is used up. */
  spend(amount = 1): void {
    const { now } = this.time;
    this.left = Math.min(this.burst, this.left + ((now - this.countedAt) / 1000) * this.perSecond) - amount;
    this.countedAt = now;
    if (this.left < 0) throw new Http2Error(ERROR.enhanceYourCalm, this.errorMessage);
  }

  /** Credits useful work, such as a request or body data. */
  earn(amount: number): void {
    this.left += amount;
  }
}
