// The routing table, in words.

import { urlHost } from "../../core/net/hosts.ts";
import type { AppSettings, AuthSettings, ProxySettings, ServerSettings, Target } from "../../core/settings/settings.ts";

export type Row = readonly [from: string, to: string];

const MAX_COLUMN = 40;

export function describeServer(server: ServerSettings): string[] {
  const { name, title, ports, bind } = server;
  return [
    `${name} (${title}): HTTP port ${ports.open}, HTTPS port ${ports.secure}, on ${bind?.join(", ") ?? "every interface"}`,
    ...columns(routes(server)),
  ];
}

export function columns(rows: readonly Row[]): string[] {
  const width = rows.reduce((widest, [from]) => Math.max(widest, Math.min(from.length, MAX_COLUMN)), 0);
  return rows.map(([from, to]) => `  ${from.padEnd(width)}  ${to}`);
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
    ...[...server.auth].map(([domain, auth]): Row => [domain, `auth: ${describeAuth(auth)}`]),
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

export function describeApp({ to, verify }: AppSettings): string {
  const unverified = !verify && to.some(({ kind }) => kind === "https");
  return `proxy ${to.map(describeTarget).join(", ")}${unverified ? " (not verified)" : ""}`;
}

export function describeAuth({ allowed, users, forward }: AuthSettings): string {
  const checks = [
    allowed && count(allowed.length, "address range"),
    users && count(users.size, "user"),
    forward && `ask ${describeTarget(forward.service)}`,
  ];
  return checks.filter(Boolean).join(", ") || "open to all";
}

function describeTarget(target: Target): string {
  if (target.kind === "unix") return `unix:${target.path}`;
  const authority = `${urlHost(target.host) || "localhost"}:${target.port}`;
  return target.kind === "pair" ? authority : `${target.kind}://${authority}`;
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}
