import { errorCode, whyUnreadable } from "../errors.ts";
import type { Files } from "../platform/files.ts";
import { Paths } from "../schema/paths.ts";
import { isObject, Problems, quote } from "../schema/problems.ts";
import { read } from "../schema/read.ts";
import type { ServerSettings, Settings } from "../settings/settings.ts";
import { decodeText } from "../text/decode.ts";
import { checkAccounts } from "./accounts.ts";
import { checkNames, checkRouting, checkSharedPorts, checkWindowsCommands, warnOfFreePorts } from "./cross-checks.ts";
import { checkForwardedPorts } from "./proxies.ts";
import { resolveServer } from "./resolve.ts";
import { checkRoutes, warnOfPhpSource } from "./route-checks.ts";
import { server as serverSchema } from "./schema.ts";
import { parseText } from "./text/parse.ts";
import { checkAgents } from "./tunnel.ts";
import { checkWriting } from "./write-checks.ts";

const MAX_MEBIBYTES = 16;
const SHAPE_FIX = 'Write it like { "home": { "routes": { "app.test": 3000 } } }.';

export interface Loaded {
  readonly settings: Settings;
  /** One printable line each. */
  readonly warnings: string[];
}

/** Throws a `ConfigError` that lists every error. */
export async function loadConfigFile(files: Files, path: string): Promise<Loaded> {
  const file = files.resolve(path);
  const problems = new Problems(path);
  const value = parseText(decodeText(await readBytes(files, file, problems)), problems);
  const servers = await readServers(value, new Paths(files, files.resolve(file, ".."), problems), problems);
  for (const server of servers) warnOfFreePorts(server, problems);
  return { settings: { servers, file }, warnings: problems.finish() };
}

/** Relative paths start at `baseFolder`. Throws a `ConfigError` that lists every error. */
export async function loadConfigObject(files: Files, value: unknown, baseFolder: string): Promise<Loaded> {
  const problems = new Problems(undefined);
  const servers = await readServers(value, new Paths(files, baseFolder, problems), problems);
  return { settings: { servers, file: undefined }, warnings: problems.finish() };
}

async function readBytes(files: Files, file: string, problems: Problems): Promise<Uint8Array> {
  try {
    return await files.read(file, MAX_MEBIBYTES << 20);
  } catch (error) {
    const limit = errorCode(error) === "EFBIG" ? ` of at most ${MAX_MEBIBYTES} MiB` : "";
    problems.error([], `${quote(file)} ${whyUnreadable(error)}`, `Name a readable JSON file${limit}.`);
    throw problems.toError();
  }
}

async function readServers(value: unknown, paths: Paths, problems: Problems): Promise<ServerSettings[]> {
  const servers: ServerSettings[] = [];
  for (const [name, given] of serverEntries(value, problems)) {
    const draft = read(serverSchema, given, [name], problems);
    if (draft === undefined) continue;
    const server = await resolveServer(name, draft, paths, problems);
    checkRouting(server, draft, problems);
    checkAccounts(server, problems);
    checkNames(server, problems);
    checkRoutes(server, draft, problems);
    checkWriting(server, problems);
    checkAgents(server, problems);
    checkForwardedPorts(server, draft, problems);
    if (paths.files.separator === "\\") checkWindowsCommands(server, problems);
    await warnOfPhpSource(server, paths, problems);
    servers.push(server);
  }
  checkSharedPorts(servers, problems);
  return servers;
}

export function serverEntries(value: unknown, problems: Problems): [string, unknown][] {
  if (value !== undefined && !isObject(value)) {
    problems.error([], `the top level is ${quote(value)}, not an object of servers`, SHAPE_FIX);
    return [];
  }
  const entries = Object.entries(value ?? {}).filter(([name, given]) => name !== "$schema" || isObject(given));
  if (entries.length === 0) problems.error([], "it is empty: there is no server", SHAPE_FIX);
  const stray = entries.filter(([name, given]) => isStrayKey(name, given));
  for (const [name] of stray) problems.error([name], "this key belongs inside a named server", SHAPE_FIX);
  if (isObject(value?.$schema)) problems.error(["$schema"], "this name is reserved", "Give the server another name.");
  return entries.filter((entry) => !stray.includes(entry));
}

/** A server may be called "files" or "http", so the name alone does not decide. */
function isStrayKey(name: string, value: unknown): boolean {
  const signs = ["routes", "ports", "server_name", "bind", "path", "domain_local", "redirect_domain"];
  return Object.hasOwn(serverSchema.entries, name) && !(isObject(value) && signs.some((key) => key in value));
}
