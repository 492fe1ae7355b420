// Runs the program at an earlier date, so that what a release stored never expires.
import { execFileSync } from "node:child_process";
import { needsTool } from "./tools.js";

const wrapper = needsTool("faketime", "apt-get install faketime");

/** Options for a test or suite that uses `clockAt`. */
export const needsFaketime = process.platform === "linux" ? wrapper : { skip: "preloads libfaketime" };

/** Options for a request to such a program, whose certificates may have expired by the test's own clock. */
export const UNVERIFIED = { secure: true, rejectUnauthorized: false };

/** A plan's `env`, with which the program's clock runs on from `date`. Its timers are left alone. */
export function clockAt(date) {
  // The wrapper knows where its library is. The offset counts from the machine's clock, which may not be this process's.
  const script = 'echo "$LD_PRELOAD"; env -u LD_PRELOAD date +%s';
  const options = { env: { PATH: process.env.PATH }, encoding: "utf8" };
  const [library, now] = execFileSync("faketime", ["-m", "-f", "+0", "sh", "-c", script], options).split("\n");
  const offset = Math.ceil(new Date(date) / 1000) - Number(now);
  return { LD_PRELOAD: library, FAKETIME: offset < 0 ? `${offset}` : `+${offset}`, FAKETIME_DONT_FAKE_MONOTONIC: "1" };
}
