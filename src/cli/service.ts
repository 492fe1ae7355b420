import fs from "node:fs";
import os from "node:os";
import process from "node:process";
import { dataFolder } from "../adapters/node/data-location.ts";
import { files } from "../adapters/node/files.ts";
import { writableRoots } from "../core/config/write-checks.ts";
import { stopSecondsOf } from "../core/server/server.ts";
import { resolveLimits } from "../core/settings/limits.ts";
import { appOf, handlersOf } from "../core/settings/routes.ts";
import type { ServerSettings } from "../core/settings/settings.ts";
import { printable } from "../core/text/printable.ts";
import { PLACE_FLAGS, readArguments, UsageError } from "./arguments.ts";
import { DEFAULT_FILE, findConfig } from "./config-file.ts";
import { WARNINGS_ONLY } from "./console-log.ts";
import { ownCommand } from "./own-command.ts";
import { launchdJob } from "./service/launchd.ts";
import type { ServicePlan } from "./service/plan.ts";
import { systemdUnit } from "./service/systemd.ts";

const FLAGS = { ...PLACE_FLAGS, systemd: { type: "boolean" }, launchd: { type: "boolean" } } as const;

function warn(text: string): void {
  WARNINGS_ONLY.message("warn", printable(text));
}

function pathsOf({ webRoot, storage, rules, tls, secretFiles }: ServerSettings): string[] {
  const handlers = rules.flatMap(handlersOf);
  const roots = handlers.flatMap((handler) => (handler.kind === "files" ? handler.root : []));
  const targets = handlers.flatMap((handler) => appOf(handler)?.to ?? []);
  const sockets = targets.flatMap((target) => (target.kind === "unix" ? target.path : []));
  return [
    webRoot,
    storage,
    ...roots,
    ...secretFiles,
    ...sockets,
    ...tls.certificates.flatMap(({ paths }) => [paths.cert, paths.key]),
  ];
}

function serviceUser(): string | undefined {
  const user = process.getuid?.() === 0 ? process.env.SUDO_USER : os.userInfo().username;
  return user && user !== "root" ? printable(user) : undefined;
}

/** `portico service`: prints what has a service manager run this Portico with this configuration. */
export async function run(args: string[]): Promise<number> {
  const { values } = readArguments(args, FLAGS);
  if (values.systemd && values.launchd) throw new UsageError("Give --systemd or --launchd, not both");
  const forLaunchd = values.launchd || (!values.systemd && process.platform === "darwin");
  const settings = (await findConfig(values.config))?.settings;
  const file = settings?.file ?? files.resolve(DEFAULT_FILE);
  if (settings === undefined) warn(`${file} does not exist yet; \`portico init\` writes it.`);
  const servers = settings?.servers ?? [];
  for (const name of servers.flatMap(({ secretVariables }) => secretVariables))
    warn(`The service will not have ${name}. Set it in the service's environment, or keep that secret in a file.`);
  const user = serviceUser();
  const usual = dataFolder(values.data);
  // A root that devices already trust is worth keeping.
  const keepsData = values.data || (process.getuid?.() !== 0 && fs.existsSync(usual));
  const writers = servers.filter(
    ({ commands, socketCommands }) => Object.keys(commands).length + socketCommands.size > 0,
  );
  const plan: ServicePlan = {
    command: [...ownCommand(), "serve", "--config", file],
    user,
    data: keepsData || forLaunchd ? usual : undefined,
    storage: [
      ...new Set([
        ...writers.map(({ storage }) => storage),
        ...servers.flatMap(writableRoots).map(({ folder }) => folder),
      ]),
    ],
    paths: servers.flatMap(pathsOf),
    stopSeconds: settings ? stopSecondsOf(settings) : resolveLimits().stopSeconds,
  };
  for (const folder of [...(plan.data === undefined ? [] : [plan.data]), ...plan.storage]) {
    if (user === undefined && !forLaunchd) warn(`The service writes to ${folder}: add a user "portico" that owns it.`);
    else if (!fs.existsSync(folder)) warn(`Make ${folder} before the service starts.`);
  }
  if (user === undefined)
    warn(forLaunchd ? "The job would run as root; run this as its user." : `Other users must be able to read ${file}.`);
  console.log(forLaunchd ? launchdJob({ ...plan, data: usual }) : systemdUnit(plan));
  return 0;
}
