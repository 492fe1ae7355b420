import { type ChildProcess, fork, spawn } from "node:child_process";
import type { Cluster } from "node:cluster";
import process from "node:process";
import { PorticoError } from "../../core/errors.ts";
import { ownCommand } from "../own-command.ts";
import { Channel } from "./channel.ts";
import { type SupervisorCalls, WORKER_VARIABLE, type WorkerCalls } from "./messages.ts";

/** Node's workers share their ports through its cluster module. Under Deno's, a worker could start no thread. */
function startProcess(): ChildProcess {
  const marker = { [WORKER_VARIABLE]: "1" };
  if ("Deno" in globalThis) return fork(process.argv[1] ?? "", [], { env: { ...process.env, ...marker } });
  if (typeof Bun === "undefined") {
    const worker = (process.getBuiltinModule("node:cluster") as unknown as Cluster).fork(marker);
    worker.on("error", () => {});
    return worker.process;
  }
  const [program, ...args] = ownCommand();
  return spawn(program, args, {
    stdio: ["ignore", "inherit", "inherit", "ipc"],
    env: { ...process.env, ...marker },
  });
}

/** One worker, as its supervisor sees it. */
export class WorkerProcess {
  readonly child = startProcess();
  readonly channel: Channel<SupervisorCalls, WorkerCalls>;
  /** Resolves once it takes calls, or has ended. */
  readonly ready: Promise<unknown>;
  /** Resolves with the cause. */
  readonly ended: Promise<string>;
  alive = true;

  constructor(calls: Omit<SupervisorCalls, "hello">) {
    const { child } = this;
    let greeted = (): void => {};
    this.channel = new Channel<SupervisorCalls, WorkerCalls>(
      (text) => void (child.connected && child.send(text, () => {})),
      { ...calls, hello: async () => greeted() },
    );
    this.ended = new Promise<string>((resolve) => {
      child
        .once("exit", (code, signal) => resolve(signal ?? `status ${code}`))
        .on("error", (error) => resolve(error.message));
    }).then((cause) => {
      this.alive = false;
      this.channel.end(new PorticoError("LISTEN", `A worker ended (${cause}).`));
      return cause;
    });
    this.ready = new Promise<void>((resolve) => {
      greeted = resolve;
      void this.ended.then(() => resolve());
    });
    // A call that arrives after the end could take a mutex that nobody would release.
    child.on("message", (text) => this.alive && this.channel.receive(text));
  }

  async stop(): Promise<void> {
    await this.ready;
    this.channel.call("stop").catch(() => {});
    await this.ended;
  }
}
