import fs from "node:fs";

const TICKS_PER_SECOND = 100;

/**
 * What a program uses now, on Linux, with memory in MiB. `own` leaves out the executable's pages, which the system
 * brings in and drops as it likes, and counts what was swapped out.
 */
export function usageOf(program) {
  const read = (name) => fs.readFileSync(`/proc/${program.child.pid}/${name}`, "utf8");
  const status = read("status");
  const mib = (key) => new RegExp(`${key}:\\s*(\\d+)`).exec(status)[1] / 1024;
  const [user, system] = read("stat").split(") ").at(-1).split(" ").slice(11, 13).map(Number);
  return {
    resident: mib("VmRSS"),
    own: mib("RssAnon") + mib("VmSwap"),
    descriptors: program.descriptors,
    cpuSeconds: (user + system) / TICKS_PER_SECOND,
  };
}
