import { setTimeout as sleep } from "node:timers/promises";

export { sleep };

/** Long enough for a busy two-core machine; only a failing test waits it out. */
export const PATIENCE_MS = 20_000;

/** Polls `probe` and gives its first truthy value. `what` may be a function, to describe the state at the end. */
export async function until(what, probe, ms = PATIENCE_MS) {
  const [start, deadline] = [Date.now(), Date.now() + ms];
  // A long wait asks less often, as a probe may cost both sides a handshake.
  const longestPause = () => Math.min(Math.max(25, (Date.now() - start) / 8), 300);
  for (let pause = 1; ; pause = Math.min(pause * 2, longestPause())) {
    const value = await probe();
    if (value) return value;
    if (Date.now() > deadline) throw new Error(`Waited ${ms} ms for ${typeof what === "function" ? what() : what}`);
    await sleep(pause);
  }
}

/** Gives a counter's value once it has stopped moving. */
export async function untilSteady(read) {
  return until("a counter to settle", async () => {
    const before = read();
    await sleep(200);
    return read() === before && before;
  });
}
