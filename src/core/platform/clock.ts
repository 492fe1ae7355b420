export type Cancel = () => void;

export interface Clock {
  /** Milliseconds since 1970. It can jump either way. */
  now(): number;
  /** Milliseconds from an arbitrary start. It never goes back. */
  elapsed(): number;
  /** The timer does not keep the process alive. */
  after(ms: number, task: () => void): Cancel;
  /** Runs `task` once waiting I/O has had its turn. */
  soon(task: () => void): void;
}

/** Resolves after `ms`, or as soon as `signal` aborts. */
export function sleep(clock: Clock, ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const wake = (): void => {
      cancel();
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const cancel = clock.after(Math.max(0, ms), wake);
    signal?.addEventListener("abort", wake);
  });
}
