import process from "node:process";
import { listenAddressesOf } from "../../core/server/listen.ts";
import type { Change } from "../../core/server/ports.ts";
import type { Server } from "../../core/server/server.ts";
import type { CallTable } from "../../core/server/shared-tables.ts";
import type { Settings } from "../../core/settings/settings.ts";
import type { Snapshot } from "../../core/status/metrics.ts";
import { ConsoleLog } from "../console-log.ts";
import { startServer } from "../start-server.ts";
import { Channel } from "./channel.ts";
import { type Assignment, type SupervisorCalls, WORKER_VARIABLE, type WorkerCalls } from "./messages.ts";

class Worker implements WorkerCalls {
  readonly supervisor: Channel<WorkerCalls, SupervisorCalls> = new Channel<WorkerCalls, SupervisorCalls>(
    (text) => void (process.connected && process.send?.(text)),
    this,
  );
  private log: ConsoleLog | undefined;
  private server: Promise<Server> | undefined;
  private change: Change | undefined;

  async start({ settings, dataFolder, log }: Assignment): Promise<void> {
    this.log = new ConsoleLog(log, "shared");
    const gather = (server: string): Promise<Snapshot[]> => this.supervisor.call("gather", server);
    const callTable: CallTable = (call) => this.supervisor.call("callTable", call);
    this.server = startServer(settings, { log: this.log, dataFolder, shared: true, gather, callTable });
    await this.server;
  }

  async vacate({ servers }: Settings): Promise<void> {
    (await this.server)?.ports.vacate(servers.flatMap(listenAddressesOf));
  }

  async prepare(settings: Settings): Promise<void> {
    this.change = await (await this.server)?.prepare(settings);
  }

  async conclude(commit: boolean): Promise<void> {
    const { change } = this;
    this.change = undefined;
    await (commit ? change?.commit() : change?.abort());
  }

  async restore(): Promise<void> {
    await (await this.server)?.ports.restore();
  }

  async snapshot(name: string): Promise<Snapshot[]> {
    const server = await this.server;
    return server === undefined ? [] : [server.services.snapshot(name)];
  }

  async stop(): Promise<void> {
    await (await this.server?.catch(() => undefined))?.close();
    await this.log?.flush();
    process.exit(0);
  }
}

/** Serves until the supervisor says to stop, or is gone. */
export function runWorker(): Promise<number> {
  const { supervisor } = new Worker();
  // Commands that we start must not take themselves for workers.
  delete process.env[WORKER_VARIABLE];
  process.on("message", (text) => supervisor.receive(text));
  process.on("disconnect", () => process.exit(1));
  // A terminal or a service manager signals the whole group, and the supervisor decides for all.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
  void supervisor.call("hello");
  return new Promise(() => {});
}
