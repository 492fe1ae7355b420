import { type ChildProcess, spawn } from "node:child_process";
import type { Cluster } from "node:cluster";
import process from "node:process";
import { PorticoError } from "../../core/errors.ts";
import type { Log } from "../../core/platform/log.ts";
import { STOP_SECONDS } from "../../core/server/server.ts";
import { type Assignment, decode, encode, type ToSupervisor, type ToWorker, WORKER_VARIABLE } from "./messages.ts";

const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 10_000;
/** A worker that lasted this long did not die of starting. */
const HEALTHY_MS = 10_000;

/** Bun's workers each listen with SO_REUSEPORT; Node and Deno share a port through their cluster module. */
function fork(): ChildProcess {
  const marker = { [WORKER_VARIABLE]: "1" };
  if (typeof Bun === "undefined") {
    const worker = (process.getBuiltinModule("node:cluster") as unknown as Cluster).fork(marker);
    worker.on("error", () => {});
    return worker.process;
  }
  const script = Bun.main.includes("$bunfs") ? [] : [Bun.main];
  return spawn(process.execPath, script, {
    stdio: ["ignore", "inherit", "inherit", "ipc"],
    env: { ...process.env, ...marker },
  });
}

function tell(worker: ChildProcess, message: ToWorker): void {
  if (worker.connected) worker.send(encode(message), () => {});
}

/** Keeps a number of worker processes serving. */
export class Supervisor {
  private readonly assignment: Assignment;
  private readonly log: Log;
  private readonly workers = new Map<ChildProcess, Promise<void>>();
  private stopping = false;

  constructor(assignment: Assignment, log: Log) {
    this.assignment = assignment;
    this.log = log;
  }

  async start(count: number): Promise<void> {
    try {
      await Promise.all(Array.from({ length: count }, () => this.launch(FIRST_RETRY_MS)));
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async close(): Promise<void> {
    this.stopping = true;
    for (const worker of this.workers.keys()) tell(worker, { type: "stop" });
    const late = setTimeout(() => this.killAll(), (STOP_SECONDS + 5) * 1000);
    await Promise.all(this.workers.values());
    clearTimeout(late);
  }

  private killAll(): void {
    for (const worker of this.workers.keys()) worker.kill("SIGKILL");
  }

  /** Resolves when the worker serves. */
  private launch(retryMs: number): Promise<void> {
    const worker = fork();
    const born = performance.now();
    return new Promise((resolve, reject) => {
      const ended = new Promise<string>((done) => {
        worker
          .once("exit", (code, signal) => done(signal ?? `status ${code}`))
          .on("error", (error) => done(error.message));
      }).then((cause) => {
        this.workers.delete(worker);
        reject(new PorticoError("LISTEN", `A worker ended while starting (${cause}).`));
        this.replace(worker, cause, performance.now() - born > HEALTHY_MS ? FIRST_RETRY_MS : retryMs);
      });
      this.workers.set(worker, ended);
      worker.on("message", (text) => {
        const message = decode<ToSupervisor>(text);
        if (message.type === "ready") resolve();
        else if (message.type === "failed") {
          reject(new PorticoError(message.code, message.message));
          tell(worker, { type: "stop" });
        } else tell(worker, this.stopping ? { type: "stop" } : { type: "start", assignment: this.assignment });
      });
    });
  }

  private replace(worker: ChildProcess, cause: string, delayMs: number): void {
    if (this.stopping) return;
    this.log.message("warn", `Worker ${worker.pid} ended (${cause}); starting another.`);
    setTimeout(() => {
      if (this.stopping) return;
      this.launch(Math.min(delayMs * 2, MAX_RETRY_MS)).catch((error: Error) =>
        this.log.message("error", error.message),
      );
    }, delayMs);
  }
}
