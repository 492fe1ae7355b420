// What may not be combined with `files.write`.

import { isLoopback } from "../net/addresses.ts";
import { RouteTable } from "../routing/route-table.ts";
import type { KeyPath } from "../schema/problems.ts";
import { type Problems, quote } from "../schema/problems.ts";
import { writableFolderOf } from "../settings/file-rules.ts";
import type { Handler, Route } from "../settings/routes.ts";
import { keyOfRule, MACHINE, withEachCase } from "../settings/routes.ts";
import type { ServerSettings } from "../settings/settings.ts";

export interface WritableRoot {
  readonly route: Route;
  readonly handler: Extract<Handler, { kind: "files" }>;
  /** The folder that is written to. */
  readonly folder: string;
}

export function writableRoots(server: ServerSettings): WritableRoot[] {
  if (![server, ...server.rules].some(({ files }) => files?.write)) return [];
  const table = new RouteTable(server);
  // The machine's addresses mostly have the routes of localhost, and are then not named again.
  const hosts = table.patterns.filter((host) => host !== MACHINE).flatMap((host) => table.get(host) ?? []);
  const machine = table.get(MACHINE);
  const isAlike = (route: Route): boolean =>
    table.get("localhost")?.routes.some(({ key, auth }) => key === route.key && auth === route.auth) === true;
  return [...hosts, { routes: machine?.routes.filter((route) => !isAlike(route)) ?? [] }].flatMap(({ routes }) =>
    withEachCase(routes).flatMap((route) => {
      // A case that says nothing of files writes to the same folder as its route.
      if (route.chosen.some(({ files, handler }) => (files ?? handler) === undefined)) return [];
      const [{ handler }, folder] = [route, writableFolderOf(route)];
      return handler?.kind === "files" && folder !== undefined ? { route, handler, folder } : [];
    }),
  );
}

export function isOnNetwork({ bind }: Pick<ServerSettings, "bind">): boolean {
  return !bind?.every(isLoopback);
}

/** The writable roots that anyone on the network could change, without the configuration saying so. */
export function exposedRoots(server: ServerSettings): WritableRoot[] {
  return isOnNetwork(server) || server.tunnel !== undefined
    ? writableRoots(server).filter(({ route }) => route.auth === undefined)
    : [];
}

export const HOW_TO_GUARD = 'Add "auth" with users, or "auth": {} to let everyone write.';

export function checkWriting(server: ServerSettings, problems: Problems): void {
  const roots = writableRoots(server);
  const whereOn = ({ route }: WritableRoot): KeyPath => {
    const setters = server.rules.filter((rule) => rule.files?.write && route.key.startsWith(keyOfRule(rule)));
    const rule = setters.at(-1);
    return [...(rule === undefined ? [server.name] : rule.at), "files", "write"];
  };
  const [exposed] = exposedRoots(server);
  if (exposed !== undefined)
    problems.error(whereOn(exposed), `anyone on the network could write to ${quote(exposed.route.key)}`, HOW_TO_GUARD);
  const withPhp = roots.find(({ handler }) => handler.php !== undefined);
  if (withPhp !== undefined)
    problems.error(
      whereOn(withPhp),
      `${quote(withPhp.route.key)} runs PHP, so an upload could be run`,
      'Give uploads a route with its own "root".',
    );
  const withApp = roots.find(({ handler }) => handler.otherwise !== undefined);
  if (withApp !== undefined)
    problems.error(
      whereOn(withApp),
      `${quote(withApp.route.key)} has an app, which gets every write`,
      'Give uploads a route with its own "root".',
    );
  const withFallback = roots.find(({ route }) => route.files.fallback !== undefined);
  if (withFallback !== undefined)
    problems.warn(
      whereOn(withFallback),
      "files.fallback does not apply where files can be written",
      "Remove one of the two.",
    );
  for (const method of roots.length > 0 ? Object.keys(server.commands) : [])
    problems.error(
      [server.name, "http", method.toLowerCase()],
      `files.write needs ${method} for itself`,
      "Remove the command, or move it to another server.",
    );
}
