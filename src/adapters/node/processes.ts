import type { ChildProcessWithoutNullStreams } from "node:child_process";
import process from "node:process";
import { errorText } from "../../core/errors.ts";
import type { Child, ChildEvents, Launch, Processes } from "../../core/platform/processes.ts";

const ON_WINDOWS = process.platform === "win32";
// Deno lets children inherit a worker's channel to its supervisor.
const PREAMBLE = "Deno" in globalThis && !ON_WINDOWS ? "exec 3>&-; " : "";

class ShellChild implements Child {
  private readonly child: ChildProcessWithoutNullStreams;
  private over = false;

  constructor(child: ChildProcessWithoutNullStreams, events: ChildEvents) {
    this.child = child;
    const exited = new Promise<string | undefined>((resolve) => {
      child.once("exit", (code, signal) =>
        resolve(code === 0 ? undefined : signal ? `signal ${signal}` : `status ${code}`),
      );
      child.on("error", (error) => {
        resolve(error.message);
        child.stdout?.destroy();
      });
    });
    // The streams are missing when the system had no descriptors for them.
    const outputEnded = new Promise(
      (resolve) => child.stdout?.once("end", resolve).once("close", resolve) ?? resolve(0),
    );
    for (const stream of [child.stdin, child.stdout, child.stderr]) stream?.on("error", () => {});
    child.stdout?.on("data", (bytes) => events.onOutput(bytes));
    child.stderr?.on("data", (bytes) => events.onErrorOutput(bytes));
    for (const event of ["drain", "error", "close"]) child.stdin?.on(event, () => events.onInputDrain());
    void Promise.all([exited, outputEnded]).then(([failure]) => {
      if (failure !== undefined) this.killGroup();
      this.over = true;
      child.stdin?.destroy();
      events.onExit(failure);
    });
  }

  write(bytes: Uint8Array): boolean {
    return !this.child.stdin?.writable || this.child.stdin.write(bytes);
  }

  endInput(): void {
    if (this.child.stdin?.writable) this.child.stdin.end();
  }

  pauseOutput(): void {
    this.child.stdout?.pause();
  }

  resumeOutput(): void {
    this.child.stdout?.resume();
  }

  // SIGKILL, since a command that caught SIGTERM could go on to treat a truncated upload as complete.
  kill(): void {
    if (this.over) return;
    this.killGroup();
    this.child.stdout?.destroy();
    this.child.stderr?.destroy();
  }

  private killGroup(): void {
    const { pid } = this.child;
    if (pid === undefined) return;
    try {
      if (!ON_WINDOWS) process.kill(-pid, "SIGKILL");
      else {
        const { spawnSync } = process.getBuiltinModule("node:child_process");
        // By its full path, as Windows looks in the current folder first. Without it, only the shell itself can be ended.
        const taskkill = `${process.env.SystemRoot ?? "C:\\Windows"}\\System32\\taskkill.exe`;
        if (spawnSync(taskkill, ["/pid", String(pid), "/t", "/f"], { windowsHide: true }).status !== 0)
          this.child.kill();
      }
    } catch {
      // The group has already gone.
    }
  }
}

const NEVER_STARTED: Child = { write: () => true, endInput() {}, pauseOutput() {}, resumeOutput() {}, kill() {} };

export const processes: Processes = {
  start({ command, folder, variables }: Launch, events: ChildEvents): Child {
    const env = Object.fromEntries(
      Object.entries({ ...process.env, ...variables }).filter(([, value]) => value !== undefined),
    );
    // Detached, the command leads a process group of its own.
    const options = { shell: true, cwd: folder, env, detached: !ON_WINDOWS, windowsHide: true };
    try {
      return new ShellChild(process.getBuiltinModule("node:child_process").spawn(PREAMBLE + command, options), events);
    } catch (error) {
      queueMicrotask(() => events.onExit(errorText(error)));
      return NEVER_STARTED;
    }
  },
};
