// Holds the runtime's memory down. It changes the whole process, so the program does this and the library does not.
import { existsSync, readFileSync } from "node:fs";
import { setInterval } from "node:timers";

const CHECK_MS = 250;
/** The shares of its time below which the event loop is calm, and from which it is busy. */
const SHARE = { calm: 0.45, busy: 0.75 };
/**
 * Machine code takes memory that never comes back, and a server with time to spare gains little by it. So while it is
 * calm, a function has to run this many times as often before it is compiled. At a hundred, rare work still gets there
 * bit by bit, and memory climbs for as long as it does.
 */
const CALM_JIT_SCALE = 10_000;
/** The runtime puts full collections off until its heap has tripled. One of them takes about 10 ms. */
const COLLECT_EVERY_CPU_MS = 1500;
/** Linux's count of the nanoseconds that this thread has run, and has waited for a core. */
const SCHEDULER_TIMES = "/proc/thread-self/schedstat";

/** Of the event loop's thread. Compression, bcrypt and the disk are no reason to compile. */
function cpuMs(): number {
  const { user, system } = (process as NodeJS.Process & { threadCpuUsage(): NodeJS.CpuUsage }).threadCpuUsage();
  return (user + system) / 1000;
}

/** A server that shares its core is busy long before it has had most of the CPU. */
function runnableMs(): number {
  const [ran, waited] = readFileSync(SCHEDULER_TIMES, "latin1").split(" ");
  return (Number(ran) + Number(waited)) / 1e6;
}

function jitScaleAt(share: number): number {
  const calmness = (SHARE.busy - share) / (SHARE.busy - SHARE.calm);
  return CALM_JIT_SCALE ** Math.min(1, Math.max(0, calmness));
}

export function paceRuntime(): void {
  const activeMs = existsSync(SCHEDULER_TIMES) ? runnableMs : cpuMs;
  let [checked, collected] = [activeMs(), cpuMs()];
  let lastShare = 0;
  Bun.unsafe.setJITPolicy(CALM_JIT_SCALE);
  setInterval(() => {
    let now = checked;
    try {
      now = activeMs();
    } catch {
      // No descriptor is free. The next check makes up for this one.
    }
    const share = (now - checked) / CHECK_MS;
    // One busy spell, such as a reload, is no reason to compile.
    Bun.unsafe.setJITPolicy(jitScaleAt(Math.min(share, lastShare)));
    [checked, lastShare] = [now, share];
    if (cpuMs() - collected < COLLECT_EVERY_CPU_MS) return;
    Bun.gc(true);
    collected = cpuMs();
  }, CHECK_MS).unref();
}
