// Holds the runtime's memory down. It changes the whole process, so the program does this and the library does not.
import { setInterval } from "node:timers";
import { smallReads } from "./socket.ts";

const CHECK_MS = 250;
/** Either makes the event loop busy. The reads tell that of a server that shares its core, and never gets most of it. */
const BUSY = { cpuShare: 0.9, smallReadsPerMs: 4 };
/** One busy check, as during a reload, is no reason to compile. */
const BUSY_CHECKS = 2;
/** The compiler takes its share of the core, so the event loop seems calm while it works. */
const STAYS_BUSY_MS = 2000;
/**
 * Machine code takes memory that never comes back, and a server with time to spare gains little by it. So unless it is
 * busy, a function has to run this many times as often before it is compiled. At a hundred, rare work still gets there
 * bit by bit, and memory climbs for as long as it does.
 */
const CALM_JIT_SCALE = 10_000;
/** The runtime puts full collections off until its heap has tripled. One of them takes about 10 ms. */
const COLLECT_EVERY_CPU_MS = 1500;

/** Of the event loop's thread. Compression, bcrypt and the disk are no reason to compile. */
function cpuMs(): number {
  const { user, system } = (process as NodeJS.Process & { threadCpuUsage(): NodeJS.CpuUsage }).threadCpuUsage();
  return (user + system) / 1000;
}

export function paceRuntime(): void {
  let last = { time: performance.now(), cpu: cpuMs() };
  let [busyChecks, calmAt, collected] = [0, 0, last.cpu];
  Bun.unsafe.setJITPolicy(CALM_JIT_SCALE);
  setInterval(() => {
    const now = { time: performance.now(), cpu: cpuMs() };
    const elapsed = now.time - last.time;
    const isBusy = now.cpu - last.cpu > BUSY.cpuShare * elapsed || smallReads.count > BUSY.smallReadsPerMs * elapsed;
    busyChecks = isBusy ? busyChecks + 1 : 0;
    if (busyChecks >= BUSY_CHECKS) calmAt = now.time + STAYS_BUSY_MS;
    Bun.unsafe.setJITPolicy(now.time < calmAt ? 1 : CALM_JIT_SCALE);
    [last, smallReads.count] = [now, 0];
    if (now.cpu - collected < COLLECT_EVERY_CPU_MS) return;
    Bun.gc(true);
    collected = cpuMs();
  }, CHECK_MS).unref();
}
