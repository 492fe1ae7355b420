import fs from "node:fs";
import { ownAddresses } from "../adapters/node/shared-network.ts";
import { acmeNames } from "../core/certificates/acme/names.ts";
import { writableRoots } from "../core/config/write-checks.ts";
import { describeWriting } from "../core/features/files.ts";
import { isLoopback } from "../core/net/addresses.ts";
import { urlHost } from "../core/net/hosts.ts";
import { RouteTable } from "../core/routing/route-table.ts";
import { describeForwarding } from "../core/settings/forwarded-ports.ts";
import { describeTarget } from "../core/settings/handlers.ts";
import type { Handler } from "../core/settings/routes.ts";
import { handlerRules, MACHINE } from "../core/settings/routes.ts";
import type { ServerSettings, Settings } from "../core/settings/settings.ts";
import { printable } from "../core/text/printable.ts";
import { describeTunnel } from "./check/routes.ts";

const MAX_ROUTES = 12;

/** A route as a person would open it, with the hosts that lead to the same. */
interface Entry {
  readonly hosts: readonly string[];
  readonly path: string;
  readonly what: string;
}

/** What a person needs after a start: what is served, the URLs to open, and the certificate to trust. */
export async function banner(settings: Settings, rootPath: string, onTerminal: boolean): Promise<string> {
  const lines = [...settings.servers.flatMap(describe), `Root certificate: ${rootPath}`];
  const isOrdering = settings.servers.some((server) => acmeNames(server).length > 0);
  const which = isOrdering ? "https:// addresses that ACME does not cover" : "https:// addresses";
  lines.push(`Run \`portico trust\` once, and this machine's browsers will accept the ${which}.`);
  const shared = onTerminal ? settings.servers.map(sharedUrl).find(Boolean) : undefined;
  const code = shared === undefined ? [] : ["", `On a phone, scan this to open ${shared}`, await qrCode(shared)];
  return [...lines.map(printable), ...code].join("\n");
}

function describe(server: ServerSettings): string[] {
  const { open, secure } = server.ports;
  const entries = entriesOf(server);
  const lines: string[] = [];
  const byWhat = new Map<string, [plain: string, encrypted: string][]>();
  const urls = entries.flatMap(({ hosts, path, what }) => hosts.map((host) => ({ host, path, what })));
  for (const { host, path, what } of urls.slice(0, MAX_ROUTES))
    byWhat.set(what, [...(byWhat.get(what) ?? []), [url("http", host, open, path), url("https", host, secure, path)]]);
  const width = Math.max(...[...byWhat.values()].flat().map(([plain]) => plain.length));
  for (const [what, rows] of byWhat) {
    lines.push(`${server.title} ${what}`);
    for (const [plain, encrypted] of rows) lines.push(`  ${plain.padEnd(width)}  ${encrypted}`);
  }
  if (urls.length > MAX_ROUTES) lines.push(`  and ${urls.length - MAX_ROUTES} more; \`portico check\` lists them`);
  for (const { route } of writableRoots(server).slice(0, MAX_ROUTES))
    lines.push(`  At ${route.key}, ${describeWriting(route.files)}.`);
  for (const { name, app } of server.forwards.slice(0, MAX_ROUTES))
    lines.push(`${server.title} forwards ${name} to ${describeForwarding(app)}`);
  if (server.containers)
    lines.push(`${server.title} gives containers with portico.enable=true a name under ${server.containers.domain}`);
  if (server.tunnel !== undefined) lines.push(`  From outside, ${describeTunnel(server.tunnel)}.`);
  else if (server.bind?.every(isLoopback)) lines.push("  Only this machine can connect; --bind 0.0.0.0 shares it.");
  if (server.accounts?.admins.length)
    lines.push(`Admin page: ${url("https", server.accounts.host, secure, "/_portico/admin")}`);
  const host = statusHost(server);
  return host === undefined ? lines : [...lines, `Status page: ${url("http", host, open, "/_portico")}`];
}

function entriesOf(server: ServerSettings): Entry[] {
  const rules = handlerRules(server).filter(({ test }) => test === undefined);
  return rules.flatMap(({ host, path, coversMachine, handler, secureHandler }) => {
    const served = (handler ?? secureHandler) as Handler;
    const isEmpty = served.kind === "files" && served.isDefault && !fs.existsSync(served.root);
    // A server that only proxies has no use for the folder that it was never given.
    if (isEmpty && server.machineIsLocal && (rules.length > 1 || server.containers || server.forwards.length > 0))
      return [];
    const isMachine = server.machineIsLocal && host === "localhost" && coversMachine;
    const what = isEmpty ? `has nothing to serve yet; put files in ${served.root}` : phrase(served);
    return [{ hosts: isMachine ? machineHosts(server) : [host], path, what }];
  });
}

function phrase(handler: Handler): string {
  switch (handler.kind) {
    case "files":
      return `is serving ${handler.root}${handler.php ? ", with PHP" : ""}${handler.otherwise ? `, and passing the rest to ${handler.otherwise.to.map(describeTarget).join(", ")}` : ""}`;
    case "app":
      return `is passing requests to ${handler.app.to.map(describeTarget).join(", ")}`;
    case "redirect":
      return `is redirecting to ${handler.to}`;
    case "accounts":
      return "signs people in; `portico invite NAME` prints a link for each";
    case "down":
      return "is not running";
    case "respond":
      return `is answering with ${handler.status}`;
  }
}

function boundAddresses({ bind = ["::"] }: ServerSettings): string[] {
  return bind.flatMap((address) =>
    address === "::" || address === "0.0.0.0" ? ownAddresses().filter((own) => !own.includes(":")) : [address],
  );
}

function machineHosts(server: ServerSettings): string[] {
  const addresses = boundAddresses(server);
  const names = addresses.every(isLoopback) ? [] : server.machineNames;
  return [
    ...(addresses.includes("127.0.0.1") || addresses.includes("::1") ? ["localhost"] : []),
    ...addresses,
    ...names,
  ];
}

function statusHost(server: ServerSettings): string | undefined {
  const table = new RouteTable(server);
  const name = table.patterns.find((host) => host !== MACHINE && !host.startsWith("*") && table.get(host)?.reserved);
  return name === "localhost" && server.machineIsLocal ? machineHosts(server)[0] : name;
}

/** The first URL that another device could open. */
function sharedUrl(server: ServerSettings): string | undefined {
  if (boundAddresses(server).every(isLoopback)) return undefined;
  for (const { hosts, path } of entriesOf(server)) {
    const host = hosts.find((each) => !isLoopback(each) && !/^\*|(?:^|\.)localhost$/.test(each));
    if (host !== undefined) return url("http", host, server.ports.open, path);
  }
  return undefined;
}

/** In fixed colours, as a camera needs dark on light whatever the terminal's theme is. */
async function qrCode(text: string): Promise<string> {
  const { renderUnicodeCompact } = await import("uqr");
  return renderUnicodeCompact(text, { border: 2 }).replace(/^.+$/gm, "\x1b[97;40m$&\x1b[0m");
}

function url(scheme: "http" | "https", host: string, port: number, path: string): string {
  return `${scheme}://${urlHost(host)}${port === (scheme === "http" ? 80 : 443) ? "" : `:${port}`}${path}/`;
}
