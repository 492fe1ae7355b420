// The routing table, in words.

import { writableRoots } from "../../core/config/write-checks.ts";
import { urlHost } from "../../core/net/hosts.ts";
import type { BanSettings, RateSettings } from "../../core/settings/abuse.ts";
import type { AuthSettings, OidcSettings } from "../../core/settings/auth.ts";
import type { AppSettings, FileSettings, Target } from "../../core/settings/handlers.ts";
import { handlerRules } from "../../core/settings/route-table.ts";
import type { Handler, RouteRule } from "../../core/settings/routes.ts";
import { keyOfRule } from "../../core/settings/routes.ts";
import type { ServerSettings } from "../../core/settings/settings.ts";
import type { AcmeSettings } from "../../core/settings/tls.ts";
import type { TunnelSettings } from "../../core/settings/tunnel.ts";
import { TUNNEL_PATH } from "../../core/settings/tunnel.ts";

export type Row = readonly [from: string, to: string];

const MAX_COLUMN = 40;

export function describeServer(server: ServerSettings): string[] {
  const { name, title, ports, bind } = server;
  return [
    `${title === name ? name : `${name} (${title})`}: HTTP port ${ports.open}, HTTPS port ${ports.secure}, on ${bind?.join(", ") ?? "every interface"}`,
    ...columns(routes(server)),
  ];
}

export function columns(rows: readonly Row[]): string[] {
  const width = rows.reduce((widest, [from]) => Math.max(widest, Math.min(from.length, MAX_COLUMN)), 0);
  return rows.map(([from, to]) => `  ${from.padEnd(width)}  ${to}`);
}

function routes(server: ServerSettings): Row[] {
  const handlers = handlerRules(server);
  const [localhost] = handlers;
  const machine = localhost?.source === "routes" ? "as localhost" : `files ${server.webRoot}`;
  const { hosts, addresses, referrers } = server.block;
  const blocked = [
    count(hosts.length, "host"),
    count(addresses.length, "address range"),
    count(referrers.length, "referrer"),
  ];
  const hasBlocks = hosts.length + addresses.length + referrers.length > 0;
  return [
    ...(hasBlocks ? [["block_list", `drop ${blocked.join(", ")}`] as const] : []),
    ...(server.ban ? [["ban", describeBan(server.ban)] as const] : []),
    ...handlers.flatMap(handlerRows),
    ...(server.machineIsLocal ? [["this machine's addresses", machine] as const] : []),
    ...[...server.rewrites].flatMap(([domain, rules]) =>
      [...rules].map(([from, to]): Row => [urlHost(domain) + from, `rewrite to ${to}`]),
    ),
    ...Object.entries(server.commands).map(([method, command]): Row => [method, `command ${command}`]),
    ...[...server.socketCommands].map(([path, command]): Row => [`WebSocket ${path}`, `command ${command}`]),
    ...(server.connectTargets ?? []).map(({ host, port }): Row => ["CONNECT", `tunnel to ${urlHost(host)}:${port}`]),
    ...server.rules.flatMap(settingRows),
    ...writableRoots(server).map(({ route }): Row => [route.key, describeWriting(route.files)]),
    ...server.tls.certificates.map(({ paths, chain }): Row => [chain.names.join(", "), `certificate ${paths.cert}`]),
    ...(server.tls.acme ? acmeRows(server.tls.acme) : []),
    ...[...server.agents.keys()].map((name): Row => [`agent ${name}`, `may dial in at ${TUNNEL_PATH}`]),
    ...(server.tunnel ? [["tunnel", describeTunnel(server.tunnel)] as const] : []),
    ...(server.tls.redirect ? [["plain HTTP", "redirect to HTTPS"] as const] : []),
    ["any other host", "drop"],
  ];
}

function acmeRows({ domains, directory, challenges, profile, eab }: AcmeSettings): Row[] {
  const details = [`by ${challenges.join(" or ")}`, profile && `profile ${profile}`, eab && `as ${eab.kid}`];
  return domains.map((name) => [name, `certificate from ${directory} (${details.filter(Boolean).join(", ")})`]);
}

function handlerRows(rule: RouteRule): Row[] {
  const { handler, secureHandler, strip } = rule;
  const rows: Row[] = [];
  if (handler !== undefined)
    rows.push([keyOfRule(rule), describeHandler(handler) + (strip ? ", with the path stripped" : "")]);
  if (secureHandler !== undefined) rows.push([`${rule.host} over TLS`, describeHandler(secureHandler)]);
  return rows;
}

function settingRows(rule: RouteRule): Row[] {
  const { auth, rate, headers, requestHeaders, files } = rule;
  const settings = [
    auth && `auth: ${describeAuth(auth)}`,
    rate !== undefined && `rate: ${rate === null ? "none" : describeRate(rate)}`,
    headers && `headers: ${[...headers.keys()].join(", ")}`,
    requestHeaders && `request_headers: ${[...requestHeaders.keys()].join(", ")}`,
    files && rule.handler === undefined && "its own files settings",
  ];
  return settings.flatMap((text) => (text ? [[keyOfRule(rule), text] as const] : []));
}

export function describeHandler(handler: Handler): string {
  switch (handler.kind) {
    case "app":
      return describeApp(handler.app);
    case "files":
      return `files ${handler.root}${handler.php ? `, PHP by ${handler.php.to.map(describeTarget).join().replace("http://", "")}` : ""}`;
    case "redirect":
      return `${handler.status}, a redirect to ${handler.to}`;
    case "respond":
      return `${handler.status}, a fixed answer`;
  }
}

export function describeRate({ requests, seconds }: RateSettings): string {
  return `${count(requests, "request")} in ${seconds} s from each address`;
}

export function describeBan({ failures, seconds }: BanSettings): string {
  return `drop an address for ${seconds} s or more, after ${count(failures, "failure")}`;
}

export function describeTunnel({ origin, name }: TunnelSettings): string {
  return `visitors come through ${origin.replace("https:", "wss:")}, as ${name}`;
}

export function describeTrash({ trash }: FileSettings): string {
  if (trash === false) return "nothing is kept";
  return `what ${trash ? "any client" : "the page"} deletes or replaces is kept for 30 days`;
}

export function describeWriting({ write }: FileSettings): string {
  return write === "add" ? "files can be added" : "files can be added, replaced and removed";
}

export function describeApp({ to, verify }: AppSettings): string {
  const unverified = !verify && to.some(({ kind }) => kind === "https");
  return `proxy ${to.map(describeTarget).join(", ")}${unverified ? " (not verified)" : ""}`;
}

function describeOidc({ emails, groups, subjects, trustsEmails, groupsClaim, issuer }: OidcSettings): string {
  const bySubject = subjects.length > 0 ? `${count(subjects.length, "subject")}, ` : "";
  const byEmail = count(emails.length, trustsEmails ? "unchecked e-mail" : "e-mail");
  return `${bySubject}${byEmail} and ${count(groups.length, "group")}${groupsClaim ? ` in ${groupsClaim}` : ""} of ${issuer}`;
}

export function describeAuth({ allowed, clientRoots, users, page, oidc, forward }: AuthSettings): string {
  const checks = [
    allowed && count(allowed.length, "address range"),
    clientRoots && "a client certificate",
    users && count(users.size, "user") + (page ? " by a sign-in page" : ""),
    oidc && describeOidc(oidc),
    forward && `ask ${describeTarget(forward.service)}`,
  ];
  return checks.filter(Boolean).join(", ") || "open to all";
}

export function describeTarget(target: Target): string {
  if (target.kind === "unix") return `unix:${target.path}`;
  if (target.kind === "agent") return `agent://${target.name}`;
  const authority = `${urlHost(target.host) || "localhost"}:${target.port}`;
  return target.kind === "pair" ? authority : `${target.kind}://${authority}`;
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}
