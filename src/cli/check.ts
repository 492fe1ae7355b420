import { dataFolder } from "../adapters/node/data-location.ts";
import { files } from "../adapters/node/files.ts";
import { readConstraints } from "../core/certificates/constraints.ts";
import { checkConstraints } from "../core/certificates/names.ts";
import { ROOT_CERTIFICATE, readRootCertificate } from "../core/certificates/root.ts";
import type {
  AppSettings,
  AuthSettings,
  ProxySettings,
  ServerSettings,
  Settings,
  Target,
} from "../core/config/settings.ts";
import { DataFolder } from "../core/data-folder.ts";
import { urlHost } from "../core/routing/hosts.ts";
import { printable } from "../core/text/printable.ts";
import { PLACE_FLAGS, readArguments, UsageError } from "./arguments.ts";
import { findConfig } from "./config-file.ts";

type Row = readonly [from: string, to: string];

const MAX_COLUMN = 40;

/** `portico check`: validates the configuration and prints the routing table. */
export async function run(args: string[]): Promise<number> {
  const { values } = readArguments(args, PLACE_FLAGS);
  const loaded = await findConfig(values.config);
  if (loaded === undefined)
    throw new UsageError("There is no config.json in this folder. Name one with --config FILE.");
  const { settings, warnings } = loaded;
  for (const warning of warnings) console.error(`warning: ${warning}`);
  await checkAgainstRoot(settings, dataFolder(values.data));
  for (const server of settings.servers) console.log(`${describeServer(server).map(printable).join("\n")}\n`);
  const caveat = warnings.length === 0 ? "" : `, with ${count(warnings.length, "warning")}`;
  console.log(`The configuration is valid${caveat}.`);
  return 0;
}

/** The data folder may be another user's, which says nothing about the configuration. */
async function checkAgainstRoot({ servers }: Settings, folder: string): Promise<void> {
  const root = await DataFolder.open(files, folder)
    .then(readRootCertificate)
    .catch(() => undefined);
  const constraints = readConstraints(root?.nameConstraints);
  for (const server of servers) checkConstraints(server, constraints, files.resolve(folder, ROOT_CERTIFICATE));
}

function describeServer(server: ServerSettings): string[] {
  const { name, title, ports, bind } = server;
  const rows = routes(server);
  const width = rows.reduce((widest, [from]) => Math.max(widest, Math.min(from.length, MAX_COLUMN)), 0);
  return [
    `${name} (${title}): HTTP port ${ports.open}, HTTPS port ${ports.secure}, on ${bind?.join(", ") ?? "every interface"}`,
    ...rows.map(([from, to]) => `  ${from.padEnd(width)}  ${to}`),
  ];
}

function routes(server: ServerSettings): Row[] {
  const local = server.localDomains ?? ["localhost", "this machine's addresses"];
  const { hosts, addresses, referrers } = server.block;
  const blocked = [
    count(hosts.length, "host"),
    count(addresses.length, "address range"),
    count(referrers.length, "referrer"),
  ];
  const hasBlocks = hosts.length + addresses.length + referrers.length > 0;
  return [
    ...(hasBlocks ? [["block_list", `drop ${blocked.join(", ")}`] as const] : []),
    ...local.filter((domain) => !server.proxies.has(domain)).map((domain): Row => [domain, `files ${server.webRoot}`]),
    ...[...server.proxies].flatMap(([domain, proxy]) => proxyRows(domain, proxy)),
    ...[...server.rewrites].flatMap(([domain, rules]) =>
      [...rules].map(([from, to]): Row => [urlHost(domain) + from, `rewrite to ${to}`]),
    ),
    ...Object.entries(server.commands).map(([method, command]): Row => [method, `command ${command}`]),
    ...[...server.socketCommands].map(([path, command]): Row => [`WebSocket ${path}`, `command ${command}`]),
    ...(server.tunnels ?? []).map(({ host, port }): Row => ["CONNECT", `tunnel to ${urlHost(host)}:${port}`]),
    ...[...server.auth].map(([domain, auth]): Row => [domain, describeAuth(auth)]),
    ...server.tls.certificates.map(({ paths, chain }): Row => [chain.names.join(", "), `certificate ${paths.cert}`]),
    ...(server.tls.acme?.domains ?? []).map((name): Row => [name, `certificate from ${server.tls.acme?.directory}`]),
    ...(server.tls.redirect ? [["plain HTTP", "redirect to HTTPS"] as const] : []),
    ["any other host", "drop"],
  ];
}

function proxyRows(domain: string, { open, secure }: ProxySettings): Row[] {
  const rows: Row[] = [];
  if (open !== undefined) rows.push([domain, describeApp(open)]);
  if (secure !== undefined) rows.push([`${domain} over TLS`, describeApp(secure)]);
  return rows;
}

function describeApp({ to, verify }: AppSettings): string {
  const unverified = !verify && to.some(({ kind }) => kind === "https");
  return `proxy ${to.map(describeTarget).join(", ")}${unverified ? " (not verified)" : ""}`;
}

function describeAuth({ allowed, users, forward }: AuthSettings): string {
  const checks = [
    allowed && count(allowed.length, "address range"),
    users && count(users.size, "user"),
    forward && `ask ${describeTarget(forward.service)}`,
  ];
  return `auth: ${checks.filter(Boolean).join(", ") || "open to all"}`;
}

function describeTarget(target: Target): string {
  if (target.kind === "unix") return `unix:${target.path}`;
  const authority = `${urlHost(target.host) || "localhost"}:${target.port}`;
  return target.kind === "pair" ? authority : `${target.kind}://${authority}`;
}

function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}
