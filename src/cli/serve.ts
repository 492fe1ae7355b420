import process from "node:process";
import type { Settings } from "../core/config/settings.ts";
import type { Ports } from "../core/server/server.ts";
import { banner } from "./banner.ts";
import { ConsoleLog } from "./console-log.ts";
import { loadSettings, readServeOptions, type ServeOptions } from "./serve-options.ts";
import { startServer } from "./start-server.ts";

/** A running configuration, whether in this process or in workers. */
export interface Serving {
  readonly ports: ReadonlyMap<string, Ports>;
  readonly rootPath: string;
  close(): Promise<void>;
}

async function start(settings: Settings, options: ServeOptions, log: ConsoleLog): Promise<Serving> {
  const { dataFolder, workers } = options;
  // Elsewhere, SO_REUSEPORT gives every connection to one listener.
  if (workers > 1 && (typeof Bun === "undefined" || process.platform === "linux")) {
    const { startWorkers } = await import("./workers/start-workers.ts");
    return startWorkers({ settings, dataFolder, log: options.log }, workers, log);
  }
  if (workers > 1) log.message("warn", `Processes can't share a port on ${process.platform}; running one worker.`);
  const server = await startServer(settings, log, dataFolder);
  return {
    ports: server.ports,
    rootPath: server.services.certificates.rootPath,
    close: () => server.close(),
  };
}

export async function run(args: string[]): Promise<number> {
  const options = readServeOptions(args);
  const { settings, warnings } = await loadSettings(options);
  for (const warning of warnings) console.error(`warning: ${warning}`);
  const log = new ConsoleLog(options.log);
  const stopped = new Promise((resolve) => process.on("SIGINT", resolve).on("SIGTERM", resolve).on("SIGHUP", resolve));
  const serving = await start(settings, options, log);
  // Standard output holds nothing but JSON when that is the log's format.
  const print = options.log === "json" ? console.error : console.log;
  print(banner(settings, serving.ports, serving.rootPath));
  await stopped;
  await serving.close();
  await log.flush();
  process.exit(0);
}
