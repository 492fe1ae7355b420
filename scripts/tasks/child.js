import { spawn } from "node:child_process";
import os from "node:os";
import process from "node:process";
import { ROOT } from "./places.js";

/** Ends the task with `status`, and with the message unless that is empty. */
export class TaskFailure extends Error {
  /** @param {string} message */
  constructor(message, status = 1) {
    super(message);
    this.status = status;
  }
}

// A terminal or a service manager signals the child directly as well, so it may get each of these twice.
/** @type {NodeJS.Signals[]} */
const FORWARDED = ["SIGINT", "SIGTERM", "SIGHUP"];

/**
 * npm signals only the shell that it started, and dash dies without passing the signal on.
 * @param {() => void} orphaned
 */
function watchShell(orphaned) {
  if (!process.env.npm_lifecycle_event) return undefined;
  const shell = process.ppid;
  const timer = setInterval(() => {
    if (process.ppid === shell) return;
    clearInterval(timer);
    orphaned();
  }, 200);
  return timer;
}

/**
 * Runs a program in the project's folder as if it were this process: same streams, signals and exit status.
 * @param {string} command
 * @param {string[]} args
 * @param {import("node:child_process").SpawnOptions} [options]
 * @returns {Promise<void>}
 */
export function run(command, args, options) {
  const child = spawn(command, args, { cwd: ROOT, stdio: "inherit", ...options });
  const forwarders = FORWARDED.map((signal) => ({ signal, forward: () => void child.kill(signal) }));
  for (const { signal, forward } of forwarders) process.on(signal, forward);
  const watch = watchShell(() => child.kill("SIGTERM"));
  /** @type {Promise<void>} */
  const ended = new Promise((resolve, reject) => {
    child.on("error", (error) => reject(new TaskFailure(`Cannot run ${command}: ${error.message}`)));
    child.on("exit", (status, signal) => {
      if (status === 0) resolve();
      else reject(new TaskFailure("", signal ? 128 + os.constants.signals[signal] : (status ?? 1)));
    });
  });
  return ended.finally(() => {
    clearInterval(watch);
    for (const { signal, forward } of forwarders) process.off(signal, forward);
  });
}
