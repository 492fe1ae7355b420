import os from "node:os";
import { dataFolder } from "../adapters/node/data-location.ts";
import { files } from "../adapters/node/files.ts";
import { type Loaded, loadConfigObject } from "../core/config/load.ts";
import { nearest } from "../core/config/suggest.ts";
import { normalAddress } from "../core/net/addresses.ts";
import { PLACE_FLAGS, readArguments, SUBCOMMAND_NAMES, UsageError } from "./arguments.ts";
import { DEFAULT_FILE, findConfig } from "./config-file.ts";
import { LOG_MODES, type LogMode } from "./console-log.ts";

const MAX_WORKERS = 256;
const FLAGS = {
  ...PLACE_FLAGS,
  port: { type: "string" },
  bind: { type: "string", multiple: true },
  workers: { type: "string", default: "1" },
  log: { type: "string", default: "text" },
} as const;

export interface ServeOptions {
  readonly folder: string | undefined;
  readonly config: string | undefined;
  readonly dataFolder: string;
  readonly port: number | undefined;
  readonly bind: string[] | undefined;
  readonly workers: number;
  readonly log: LogMode;
}

export function readServeOptions(args: string[]): ServeOptions {
  const { values, positionals } = readArguments(args, FLAGS, 1);
  const [folder] = positionals;
  if (folder !== undefined && values.config !== undefined) throw new UsageError("Give a folder or --config, not both");
  const log = LOG_MODES.find((mode) => mode === values.log);
  if (log === undefined) throw new UsageError(`--log is ${JSON.stringify(values.log)}; use text, json or off`);
  const port = values.port === undefined ? undefined : readPort(values.port);
  const bind = values.bind && [...new Set(values.bind.map(readAddress))];
  return {
    folder,
    config: values.config,
    dataFolder: dataFolder(values.data),
    port,
    bind,
    workers: readWorkers(values.workers),
    log,
  };
}

function readPort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65535) return Number(text);
  throw new UsageError(`--port is ${JSON.stringify(text)}; use a number up to 65535, or 0 for any free port`);
}

function readWorkers(text: string): number {
  if (text === "auto") return os.availableParallelism();
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_WORKERS) return Number(text);
  throw new UsageError(`--workers is ${JSON.stringify(text)}; use a number from 1 to ${MAX_WORKERS}, or auto`);
}

function readAddress(text: string): string {
  const address = text === "localhost" ? "127.0.0.1" : normalAddress(text);
  if (address !== undefined) return address;
  throw new UsageError(`--bind is ${JSON.stringify(text)}; use an IP address, or 0.0.0.0 for every interface`);
}

/** The configuration that these options stand for, with the flags applied. */
export async function loadSettings(options: ServeOptions): Promise<Loaded & { readonly fromFile: boolean }> {
  const loaded = options.folder === undefined ? await findConfig(options.config) : undefined;
  if (loaded === undefined) return { ...(await folderSettings(options)), fromFile: false };
  const { servers } = loaded.settings;
  if (options.port !== undefined && servers.length > 1) {
    throw new UsageError("--port can't apply to several servers; set their ports in the configuration");
  }
  const overridden = servers.map((server) => {
    const { open, secure } = server.ports;
    const port = options.port ?? open;
    return {
      ...server,
      bind: options.bind ?? server.bind,
      ports: { open: port, secure: secure === open ? port : secure },
    };
  });
  return { ...loaded, settings: { ...loaded.settings, servers: overridden }, fromFile: true };
}

function hintFor(argument: string): string {
  if (argument.endsWith(".json")) return "; name a configuration with --config";
  if (/^\d+$/.test(argument)) return "; name a port with --port";
  const near = nearest(argument, SUBCOMMAND_NAMES);
  return near === undefined ? "" : `; did you mean \`portico ${near}\`?`;
}

async function folderSettings({ folder = ".", port, bind = ["127.0.0.1"] }: ServeOptions): Promise<Loaded> {
  const webRoot = files.resolve(folder);
  const info = await files.stat(webRoot).catch(() => undefined);
  if (info?.kind !== "directory") {
    throw new UsageError(`${JSON.stringify(folder)} is neither a command nor a folder${hintFor(folder)}`);
  }
  const server = {
    server_name: "Portico",
    bind,
    ports: { open: port ?? 8080, secure: port ?? 8443 },
    path: { web_root: "." },
  };
  const loaded = await loadConfigObject(files, { folder: server }, webRoot);
  // It goes unread here, but may hold password hashes all the same.
  return { ...loaded, settings: { ...loaded.settings, file: files.resolve(DEFAULT_FILE) } };
}
