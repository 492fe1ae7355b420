import process from "node:process";
import { PorticoError } from "../../core/errors.ts";
import type { Server } from "../../core/server/server.ts";
import { ConsoleLog } from "../console-log.ts";
import { startServer } from "../start-server.ts";
import { type Assignment, decode, encode, type ToSupervisor, type ToWorker, WORKER_VARIABLE } from "./messages.ts";

function tell(message: ToSupervisor): void {
  if (process.connected) process.send?.(encode(message));
}

class Worker {
  private running: Promise<{ server: Server; log: ConsoleLog } | undefined> | undefined;

  onMessage(message: ToWorker): void {
    if (message.type === "start") this.running = this.start(message.assignment);
    else void this.stop();
  }

  private async start({ settings, dataFolder, log: mode }: Assignment) {
    const log = new ConsoleLog(mode, "shared");
    try {
      const server = await startServer(settings, log, dataFolder, true);
      tell({ type: "ready" });
      return { server, log };
    } catch (error) {
      if (!(error instanceof PorticoError)) throw error;
      tell({ type: "failed", code: error.code, message: error.message });
      return undefined;
    }
  }

  private async stop(): Promise<void> {
    const running = await this.running;
    await running?.server.close();
    await running?.log.flush();
    process.exit(0);
  }
}

/** Serves until the supervisor says to stop, or is gone. */
export function runWorker(): Promise<number> {
  const worker = new Worker();
  // Commands that we start must not take themselves for workers.
  delete process.env[WORKER_VARIABLE];
  process.on("message", (text) => worker.onMessage(decode<ToWorker>(text)));
  process.on("disconnect", () => process.exit(1));
  // A terminal or a service manager signals the whole group, and the supervisor decides for all.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
  tell({ type: "hello" });
  return new Promise(() => {});
}
