import { dlopen } from "bun:ffi";
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";

/** Servers run on one core; the load and the upstream on the other. */
export const SERVER_CORE = "0";
export const LOAD_CORE = "1";
export const LOOPBACK = "127.0.0.1";

const libc = dlopen("libc.so.6", {
  clock_getcpuclockid: { args: ["i32", "ptr"], returns: "i32" },
  clock_gettime: { args: ["i32", "ptr"], returns: "i32" },
}).symbols;

// /proc counts in hundredths of a second, too coarse for a server that is mostly idle.
function cpuSecondsOf(pid: number): number {
  const [clock, time] = [new Int32Array(1), new BigInt64Array(2)];
  if (libc.clock_getcpuclockid(pid, clock) !== 0 || libc.clock_gettime(clock[0] ?? 0, time) !== 0) {
    throw new Error(`The CPU time of process ${pid} can't be read`);
  }
  return Number(time[0]) + Number(time[1]) / 1e9;
}

const started = new Set<ChildProcess>();

export function needTool(name: string, debianPackage: string): string {
  const found = Bun.which(name, { PATH: `${process.env.PATH}:/usr/sbin` });
  if (found === null) throw new Error(`${name} is not installed; run: apt-get install ${debianPackage}`);
  return found;
}

export function stopAll(): void {
  for (const child of started) child.kill("SIGTERM");
}

export async function freePort(): Promise<number> {
  const probe = net.createServer().listen(0, LOOPBACK);
  await once(probe, "listening");
  const { port } = probe.address() as net.AddressInfo;
  await new Promise((resolve) => probe.close(resolve));
  return port;
}

function accepts(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = net.connect(port, LOOPBACK, () => resolve(Boolean(socket.destroy())));
    socket.on("error", () => resolve(false));
  });
}

/** A program pinned to a core, with its children. */
export class Pinned {
  private readonly child: ChildProcess;
  private readonly closed: Promise<unknown>;
  private errors = "";

  /** `output` is a file for standard output. */
  constructor(core: string, command: readonly string[], options: { output?: string; env?: NodeJS.ProcessEnv } = {}) {
    const output = options.output === undefined ? "ignore" : fs.openSync(options.output, "w");
    this.child = spawn(needTool("taskset", "util-linux"), ["-c", core, ...command], {
      stdio: ["ignore", output, "pipe"],
      env: { ...process.env, ...options.env },
    });
    if (output !== "ignore") fs.closeSync(output);
    this.child.stderr?.on("data", (text) => {
      this.errors = (this.errors + text).slice(-2000);
    });
    this.closed = once(this.child, "close");
    started.add(this.child);
  }

  async listensOn(...ports: number[]): Promise<this> {
    const deadline = Date.now() + 20_000;
    for (const port of ports) {
      while (!(await accepts(port))) {
        if (Date.now() > deadline || this.child.exitCode !== null)
          throw new Error(`A server did not start: ${this.errors}`);
        await Bun.sleep(2);
      }
    }
    return this;
  }

  /** User and system time of every thread, the finished ones too. */
  cpuSeconds(): number {
    return this.sum(cpuSecondsOf);
  }

  /** `VmRSS` is resident now, and `VmHWM` the peak. */
  mebibytes(measure: "VmRSS" | "VmHWM"): number {
    const pattern = new RegExp(`${measure}:\\s*(\\d+)`);
    return this.sum((pid) => Number(pattern.exec(fs.readFileSync(`/proc/${pid}/status`, "utf8"))?.[1])) / 1024;
  }

  async stop(): Promise<void> {
    this.child.kill("SIGTERM");
    await this.closed;
    started.delete(this.child);
  }

  private sum(measure: (pid: number) => number): number {
    const pid = this.child.pid ?? 0;
    const children = fs.readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean);
    return [pid, ...children.map(Number)].reduce((total, each) => total + measure(each), 0);
  }
}

/** Runs a load generator to its end and returns what it printed. */
export async function runLoad(command: readonly string[], seconds: number): Promise<string> {
  const child = Bun.spawn(["taskset", "-c", LOAD_CORE, ...command], { stderr: "pipe", timeout: (seconds + 60) * 1000 });
  const [output, errors, status] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  if (status !== 0) throw new Error(`${command[0]} ended with ${status}: ${errors}${output}`);
  return output;
}
