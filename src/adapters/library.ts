// The `portico` entry.
import process from "node:process";
import { loadConfigObject } from "../core/config/load.ts";
import type { Config } from "../core/config/shape.ts";
import { canonicalPath } from "../core/net/url-path.ts";
import type { AccessRecord, Level, Log } from "../core/platform/log.ts";
import { ConfigError, isObject, type Problem } from "../core/schema/problems.ts";
import { Server } from "../core/server/server.ts";
import type { Settings } from "../core/settings/settings.ts";
import { latin1Text, utf8Bytes } from "../core/text/bytes.ts";
import type { WebSocketHandler } from "../core/websocket/api.ts";
import { dataFolder } from "./node/data-location.ts";
import { createPlatform } from "./platform.ts";

export type { Config, ServerConfig } from "../core/config/shape.ts";
export { PorticoError } from "../core/errors.ts";
export type { AccessRecord, Level } from "../core/platform/log.ts";
export type { Problem } from "../core/schema/problems.ts";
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
  /** Takes all of the new configuration, or rejects and keeps the old one. A port 0 keeps the port that it has. */
  reload(config: Config): Promise<void>;
  /** Stops accepting, and resolves once requests have finished or been cut. */
  close(): Promise<void>;
}

const OPTION_TYPES = new Map(
  Object.entries({ data: "string", websocket: "object", log: "function", access: "function" }),
);

function isHandler(value: unknown): boolean {
  if (!isObject(value)) return false;
  const { open, message, drain, close, protocols = [] } = value;
  return (
    Array.isArray(protocols) &&
    [open, message, drain, close].every((event) => event === undefined || typeof event === "function")
  );
}

function checkOptions(options: unknown): void {
  const problems: Problem[] = [];
  const add = (key: string, message: string, fix: string): void =>
    void problems.push({ line: undefined, key, message, fix });
  const given = isObject(options) ? options : {};
  if (given !== options) add("", "it is not an object", "Leave it out, or give an object.");
  for (const [key, value] of Object.entries(given)) {
    const type = OPTION_TYPES.get(key);
    if (type === undefined) add(key, "there is no such option", `Use ${[...OPTION_TYPES.keys()].join(", ")}.`);
    else if (value !== undefined && !(type === "object" ? isObject(value) : typeof value === type)) {
      add(key, "this has the wrong type", `Give a plain ${type}.`);
    }
  }
  for (const [path, handler] of Object.entries(isObject(given.websocket) ? given.websocket : {})) {
    if (/^\/(?!_portico\/)[^?#]*$/.test(path) && isHandler(handler)) continue;
    const fix = 'Write it like "/echo": { message() {} }, outside /_portico/.';
    add(`websocket[${JSON.stringify(path)}]`, "this is not a path with a handler", fix);
  }
  if (problems.length > 0) throw new ConfigError("The options object", problems);
}

function socketHandlers(byPath: ServeOptions["websocket"] = {}): Map<string, WebSocketHandler> {
  return new Map(
    Object.entries(byPath).map(([path, handler]) => [canonicalPath(latin1Text(utf8Bytes(path))), handler]),
  );
}

/** Swallows errors from the caller's log callback, so that they can't fail a request. */
function ignoringErrors<Arguments extends unknown[]>(
  callback: ((...args: Arguments) => void) | undefined,
): (...args: Arguments) => void {
  return (...args) => {
    try {
      const result: unknown = callback?.(...args);
      if (result instanceof Promise) result.catch(() => {});
    } catch {
      // There is nowhere left to report it.
    }
  };
}

/** Starts the servers of `config`, the same object as config.json. Relative paths start at the working folder. */
export async function serve(config: Config, options: ServeOptions = {}): Promise<RunningServer> {
  checkOptions(options);
  const access = options.access && ignoringErrors(options.access);
  const log: Log = { access: access && ((record) => access(record)), message: ignoringErrors(options.log) };
  const platform = await createPlatform(log);
  const handlers = socketHandlers(options.websocket);
  const load = async (given: Config): Promise<Settings> => {
    const { settings, warnings } = await loadConfigObject(platform.files, given, process.cwd());
    for (const warning of warnings) log.message("warn", warning);
    return settings;
  };
  const server = await Server.start(await load(config), {
    platform,
    log,
    dataFolder: dataFolder(options.data),
    socketHandlers: handlers,
  });
  let reloaded: Promise<unknown> = Promise.resolve();
  return {
    get ports() {
      return Object.fromEntries(server.settings.servers.map(({ name, ports }) => [name, { ...ports }]));
    },
    reload(next) {
      // In the order of the calls, however long each takes to read.
      const result = reloaded.then(async () => server.reload(await load(next)));
      reloaded = result.catch(() => {});
      return result;
    },
    close: () => server.close(),
  };
}
