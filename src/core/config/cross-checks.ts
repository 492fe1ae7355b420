import { isIssuable, provesByDns } from "../certificates/acme/names.ts";
import { covers, isAddress } from "../net/addresses.ts";
import { HostMap } from "../net/hosts.ts";
import type { KeyPath } from "../schema/problems.ts";
import { type Problems, quote } from "../schema/problems.ts";
import { dotLocalHosts } from "../settings/mdns.ts";
import { EVERY_DOMAIN, listedHosts } from "../settings/routes.ts";
import type { ServerSettings } from "../settings/settings.ts";
import type { ServerDraft } from "./schema.ts";

const SIDES = ["open", "secure"] as const;
const ROUTE_IT = 'Give it a folder or an app in "routes".';

export function checkSharedPorts(servers: readonly ServerSettings[], problems: Problems): void {
  const usersByPort = new Map<string, ServerSettings[]>();
  for (const server of servers) {
    if (problems.failedAt([server.name, "bind"]) || problems.failedAt([server.name, "ports"])) continue;
    const { open, secure } = server.ports;
    const claims = new Map<string, KeyPath>([
      [`port ${secure}`, [server.name, "ports", "secure"]],
      [`port ${open}`, [server.name, "ports", "open"]],
      ...server.forwards.map(({ name }): [string, KeyPath] => [
        name,
        [server.name, "forward_ports", name.slice("port ".length)],
      ]),
    ]);
    for (const [port, at] of [...claims].sort(([, a], [, b]) => a.join().localeCompare(b.join()))) {
      if (port === "port 0" || problems.failedAt(at)) continue;
      const users = usersByPort.get(port) ?? [];
      usersByPort.set(port, users);
      const rival = users.find((user) => overlap(user.bind, server.bind));
      if (rival === undefined) {
        users.push(server);
        continue;
      }
      const message = `servers ${quote(rival.name)} and ${quote(server.name)} both use ${port}`;
      problems.error(
        at,
        message,
        'Give each its own port, or its own "bind" address. To share a port, put their hosts in one server\'s "routes".',
      );
    }
  }
}

function overlap(first: readonly string[] = ["::"], second: readonly string[] = ["::"]): boolean {
  return first.some((a) => second.some((b) => covers(a, b) || covers(b, a)));
}

export function warnOfFreePorts(server: ServerSettings, problems: Problems): void {
  for (const side of SIDES.filter((each) => server.ports[each] === 0)) {
    problems.warn([server.name, "ports", side], "port 0 takes another free port at every start", "Give a fixed port.");
  }
}

/** `%NAME%` or `!NAME!`, for a variable whose value a visitor chooses. A caret in the name only delays its expansion. */
const VISITORS_VARIABLE =
  /[%!](?:HTTP_\w+|QUERY_STRING|PATH_INFO|CONTENT_TYPE|REMOTE_USER|SERVER_NAME|REQUEST_METHOD)[%!:]/i;

/** cmd.exe expands a variable before it parses the line, so no quoting keeps a visitor's `&` from starting a command. */
export function checkWindowsCommands({ name, commands, socketCommands }: ServerSettings, problems: Problems): void {
  const fix = "Have the program read the variable itself, as PowerShell's $env:QUERY_STRING does.";
  for (const [at, command] of [
    ...Object.entries(commands).map(([method, each]) => [[name, "http", method.toLowerCase()], each] as const),
    ...[...socketCommands].map(([path, each]) => [[name, "websocket", path], each] as const),
  ]) {
    const [variable] = VISITORS_VARIABLE.exec(command.replaceAll("^", "")) ?? [];
    if (variable !== undefined)
      problems.error(at, `cmd.exe would run what a visitor puts in ${variable.slice(1, -1)}`, fix);
    else if (/\.(?:bat|cmd)\b/i.test(command))
      problems.warn(at, "a batch file that expands a request's variable would run what a visitor puts in it", fix);
  }
}

/** Warns of rules that no request can reach. */
export function checkRouting(server: ServerSettings, draft: ServerDraft, problems: Problems): void {
  const domains = listedHosts(server);
  if (
    !server.machineIsLocal &&
    domains.length === 0 &&
    server.containers === undefined &&
    server.forwards.length === 0
  ) {
    const message = "no host has a route, so every request is dropped";
    problems.warn(
      [server.name, "domain_local"],
      message,
      'Add one to "routes", or remove this key to serve localhost.',
    );
  }
  if (
    server.proxyProtocol &&
    (draft.trusted_proxies ?? []).length === 0 &&
    !problems.failedAt([server.name, "trusted_proxies", 0])
  ) {
    problems.error(
      [server.name, "proxy_protocol"],
      "no peer is trusted to send the header",
      'List the load balancer in "trusted_proxies".',
    );
  }
  const blocked = hostSet(server.block.hosts);
  for (const domain of domains.filter((each) => blocked.get(each))) {
    problems.warn(
      [server.name, "block_list", "host"],
      `${quote(domain)} is routed but blocked`,
      "Remove one of the two.",
    );
  }
  warnOfDotLocal(server, problems);
  const rules = [draft.redirect_internal, draft.auth, draft.headers, draft.routes].flatMap((table) =>
    [...(table ?? [])].map(([key, { path }]) => ({ domain: key.replace(/\/.*/s, ""), path })),
  );
  const { certificates, acme } = server.tls;
  if (rules.length + certificates.length === 0 && acme === undefined) return;
  const isRouted = routedTest(
    server.containers ? [...domains, `*.${server.containers.domain}`] : domains,
    server.machineIsLocal,
  );
  for (const { domain, path } of rules) {
    if (domain === EVERY_DOMAIN || isRouted(domain)) continue;
    const message = `nothing routes ${quote(domain)}, so these rules never apply`;
    problems.warn(path, message, ROUTE_IT);
  }
  for (const domain of acme?.domains?.filter((each) => !isRouted(each)) ?? []) {
    const message = `nothing routes ${quote(domain)}, so its certificate is never used`;
    problems.warn([server.name, "tls", "acme", "domains"], message, ROUTE_IT);
  }
  for (const { paths, chain } of certificates.filter(({ chain }) => !chain.names.some(isRouted))) {
    const message = `${quote(paths.cert)} is for ${quote(chain.names.join(", "))}, which nothing routes`;
    problems.warn([server.name, "tls", "certificates"], message, ROUTE_IT);
  }
}

/** Says where `"acme": {}` or `dns` does less than it seems to. */
export function checkNames(server: ServerSettings, problems: Problems): void {
  const {
    name,
    dns,
    tls: { acme },
  } = server;
  if (dns?.publish.size === 0 && acme === undefined && !problems.failedAt([name, "tls"]))
    problems.warn([name, "dns"], "nothing uses this", 'Add "publish" here, or "tls": { "acme": {} } beside it.');
  if (acme === undefined || acme.domains !== undefined) return;
  const at = [name, "tls", "acme"];
  const hosts = listedHosts(server).filter((host) => isIssuable(acme, host));
  if (hosts.length === 0 && !(server.containers && isIssuable(acme, `*.${server.containers.domain}`)))
    problems.warn(
      at,
      "no route has a name that can be public, so nothing is ordered",
      "Name a route under your own domain.",
    );
  for (const wildcard of hosts.filter((host) => host.startsWith("*.") && !provesByDns(acme)))
    problems.warn(
      at,
      `${quote(wildcard)} keeps the local authority, as only DNS can prove a wildcard`,
      'Add "dns" to the server, or give each name a route.',
    );
}

function warnOfDotLocal(server: ServerSettings, problems: Problems): void {
  const fix = 'Use names such as "tv.local". If your DNS has this one, set "mdns": false.';
  for (const host of dotLocalHosts(server)) {
    const at = server.rules.find((rule) => rule.host === host)?.at ?? [server.name];
    if (host.startsWith("*.")) problems.warn(at, `mDNS can't answer for the wildcard ${quote(host)}`, fix);
    else if (host.split(".").length > 2)
      problems.warn(at, `Linux and Windows resolve only one label before .local, so not ${quote(host)}`, fix);
  }
}

function hostSet(hosts: readonly string[]): HostMap<true> {
  return new HostMap(hosts.map((host) => [host, true] as const));
}

/** Makes a test for whether any request can arrive for a host or wildcard. */
function routedTest(domains: readonly string[], machineIsLocal: boolean): (pattern: string) => boolean {
  const routed = hostSet(domains);
  const wildcardsAbove = new Set<string>();
  for (const domain of domains) {
    for (let dot = domain.indexOf("."); dot !== -1; dot = domain.indexOf(".", dot + 1)) {
      wildcardsAbove.add(`*${domain.slice(dot)}`);
    }
  }
  // Which addresses the machine has can change, so any address may be one.
  const mayBeMachine = (host: string): boolean => machineIsLocal && (host === "localhost" || isAddress(host));
  return (pattern) => routed.get(pattern) === true || wildcardsAbove.has(pattern) || mayBeMachine(pattern);
}
