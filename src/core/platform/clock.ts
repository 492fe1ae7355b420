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
