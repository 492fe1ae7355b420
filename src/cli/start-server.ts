import process from "node:process";
import { createPlatform } from "../adapters/platform.ts";
import type { Settings } from "../core/config/settings.ts";
import type { Log } from "../core/platform/log.ts";
import { Server } from "../core/server/server.ts";

/** Starts serving in this process, which from then on outlives any one request's fault. */
export async function startServer(settings: Settings, log: Log, dataFolder: string, shared = false): Promise<Server> {
  const server = await Server.start(settings, { platform: await createPlatform(log), log, dataFolder, shared });
  const report = (error: unknown): void =>
    log.message("error", `Unexpected failure: ${error instanceof Error ? error.stack : String(error)}`);
  process.on("uncaughtException", report).on("unhandledRejection", report);
  // Commands lead process groups of their own, which nothing else would end.
  process.on("exit", () => server.services.killCommands());
  return server;
}
