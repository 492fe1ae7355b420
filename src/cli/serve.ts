import process from "node:process";
import { createPlatform } from "../adapters/platform.ts";
import { Server } from "../core/server/server.ts";
import { banner } from "./banner.ts";
import { ConsoleLog } from "./console-log.ts";
import { loadSettings, readServeOptions } from "./serve-options.ts";

const STOP_SECONDS = 10;

export async function run(args: string[]): Promise<number> {
  const options = readServeOptions(args);
  const { settings, warnings } = await loadSettings(options);
  for (const warning of warnings) console.error(`warning: ${warning}`);
  const log = new ConsoleLog(options.log);
  const stopped = new Promise((resolve) => process.on("SIGINT", resolve).on("SIGTERM", resolve));
  const server = await Server.start(settings, {
    platform: await createPlatform(log),
    log,
    dataFolder: options.dataFolder,
  });
  process.on("uncaughtException", (error) => log.message("error", `Unexpected failure: ${error.stack}`));
  // Standard output holds nothing but JSON when that is the log's format.
  const print = options.log === "json" ? console.error : console.log;
  print(banner(settings, server.ports, server.services.certificates.rootPath));
  await stopped;
  await server.close(STOP_SECONDS);
  await log.flush();
  process.exit(0);
}
