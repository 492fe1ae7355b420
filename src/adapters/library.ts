// The `portico` entry.
import process from "node:process";
import { loadConfigObject } from "../core/config/load.ts";
import { ConfigError } from "../core/config/problems.ts";
import type { Config } from "../core/config/shape.ts";
import type { AccessRecord, Level, Log } from "../core/platform/log.ts";
import { canonicalPath } from "../core/routing/url-path.ts";
import { Server } from "../core/server/server.ts";
import { latin1Text, utf8Bytes } from "../core/text/bytes.ts";
import type { WebSocketHandler } from "../core/websocket/api.ts";
import { dataFolder } from "./node/data-location.ts";
import { createPlatform } from "./platform.ts";

export type { Problem } from "../core/config/problems.ts";
export type { Config, ServerConfig } from "../core/config/shape.ts";
export { PorticoError } from "../core/errors.ts";
export type { AccessRecord } from "../core/platform/log.ts";
export type { ServerSocket, SocketRequest, WebSocketHandler } from "../core/websocket/api.ts";
export { ConfigError };

export interface ServeOptions {
  /** The data folder. Default: as for the command. */
  readonly data?: string;
  /** Handlers by path, on the local domains of every server. */
  readonly websocket?: Readonly<Record<string, WebSocketHandler>>;
  /** Told of warnings and errors. */
  readonly log?: (level: Level, message: string) => void;
  /** Told of each request or drop. */
  readonly access?: (record: AccessRecord) => void;
}

export interface RunningServer {
  /** The ports in use, by server name. */
  readonly ports: Readonly<Record<string, { readonly open: number; readonly secure: number }>>;
  /** Stops accepting, and resolves once requests have finished or been cut. */
  close(): Promise<void>;
}

function socketHandlers(byPath: ServeOptions["websocket"] = {}): Map<string, WebSocketHandler> {
  const wrong = Object.entries(byPath).filter(
    ([path, handler]) => !/^\/(?!_portico\/)[^?#]*$/.test(path) || typeof handler !== "object" || handler === null,
  );
  if (wrong.length > 0) {
    const problem = {
      line: undefined,
      message: "this is not a path with a handler",
      fix: 'Write it like "/echo": { message() {} }, outside /_portico/.',
    };
    throw new ConfigError(
      "The options object",
      wrong.map(([path]) => ({ ...problem, key: `websocket[${JSON.stringify(path)}]` })),
    );
  }
  return new Map(
    Object.entries(byPath).map(([path, handler]) => [canonicalPath(latin1Text(utf8Bytes(path))), handler]),
  );
}

/** A fault in the caller's logging is not allowed to become a request's. */
function harmless<Arguments extends unknown[]>(
  callback: ((...args: Arguments) => void) | undefined,
): (...args: Arguments) => void {
  return (...args) => {
    try {
      callback?.(...args);
    } catch {
      // There is nowhere left to report it.
    }
  };
}

/** Starts the servers of `config`, the same object as config.json. Relative paths start at the working folder. */
export async function serve(config: Config, options: ServeOptions = {}): Promise<RunningServer> {
  const log: Log = { access: options.access && harmless(options.access), message: harmless(options.log) };
  const platform = await createPlatform(log);
  const handlers = socketHandlers(options.websocket);
  const { settings, warnings } = await loadConfigObject(platform.files, config, process.cwd());
  for (const warning of warnings) log.message("warn", warning);
  const server = await Server.start(settings, {
    platform,
    log,
    dataFolder: dataFolder(options.data),
    socketHandlers: handlers,
  });
  return {
    get ports() {
      return Object.fromEntries(server.ports);
    },
    close: () => server.close(),
  };
}
