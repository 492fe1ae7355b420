// The routing table, in words.

import os from "node:os";
import { acmeNames } from "../../core/certificates/acme/names.ts";
import { writableRoots } from "../../core/config/write-checks.ts";
import { describeAuth } from "../../core/features/auth.ts";
import type { Row } from "../../core/features/feature.ts";
import { describeWriting } from "../../core/features/files.ts";
import { ROUTE_KEYS } from "../../core/features/list.ts";
import { describeTest } from "../../core/features/when.ts";
import { isAddress, isLoopback } from "../../core/net/addresses.ts";
import { urlHost } from "../../core/net/hosts.ts";
import type { BanSettings } from "../../core/settings/abuse.ts";
import type { AccountSettings } from "../../core/settings/accounts.ts";
import { isListed } from "../../core/settings/accounts.ts";
import { SIGN_IN_PREFIX } from "../../core/settings/auth.ts";
import type { ForwardedPort } from "../../core/settings/forwarded-ports.ts";
import { describeForwarding } from "../../core/settings/forwarded-ports.ts";
import type { AppSettings } from "../../core/settings/handlers.ts";
import { describeTarget } from "../../core/settings/handlers.ts";
import type { WantedName } from "../../core/settings/mdns.ts";
import { machineDotLocal, wantedNames } from "../../core/settings/mdns.ts";
import type { Handler, RouteRule } from "../../core/settings/routes.ts";
import { handlerRules, keyOfRule } from "../../core/settings/routes.ts";
import type { ServerSettings } from "../../core/settings/settings.ts";
import type { AcmeSettings } from "../../core/settings/tls.ts";
import type { TunnelSettings } from "../../core/settings/tunnel.ts";
import { TUNNEL_PATH } from "../../core/settings/tunnel.ts";
import { count } from "../../core/text/count.ts";

const MAX_COLUMN = 40;

const DEFAULT_ROOT = " (the default; a welcome page if it does not exist)";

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
  const machine =
    localhost?.at[1] === "routes"
      ? "as localhost"
      : `files ${server.webRoot}${server.webRootIsDefault ? DEFAULT_ROOT : ""}`;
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
    ...(server.accounts ? accountRows(server.accounts, server.ports.secure) : []),
    ...server.rules.filter(({ handler }) => handler?.kind !== "accounts").flatMap(settingRows),
    ...writableRoots(server).map(({ route }): Row => [route.key, describeWriting(route.files)]),
    ...server.tls.certificates.map(({ paths, chain }): Row => [chain.names.join(", "), `certificate ${paths.cert}`]),
    ...(server.tls.acme ? acmeRows(server.tls.acme, acmeNames(server)) : []),
    ...[...(server.dns?.publish ?? [])].map(([name, source]): Row => [name, describeRecord(server, source)]),
    ...wantedNames(server).map((wanted): Row => [wanted.name, `mDNS ${describeMdns(wanted)}`]),
    ...[...server.agents.keys()].map((name): Row => [`agent ${name}`, `may dial in at ${TUNNEL_PATH}`]),
    ...(server.tunnel ? [["tunnel", describeTunnel(server.tunnel)] as const] : []),
    ...server.forwards.map((forwarded): Row => [forwarded.name, describeForwarded(forwarded)]),
    ...(server.http3
      ? [[`port ${server.ports.secure}/udp`, "HTTP/3 (experimental), in the executable with one worker"] as const]
      : []),
    ...(server.tls.redirect ? [["plain HTTP", "redirect to HTTPS"] as const] : []),
    ["any other host", "drop"],
  ];
}

export function describeForwarded({ app, access }: ForwardedPort): string {
  return `forward to ${describeForwarding(app)}${access?.auth ? `, for ${describeAuth(access.auth)}` : ""}`;
}

export function describeRecord({ dns }: ServerSettings, source: string): string {
  return `DNS record at ${dns?.account.provider}, kept at ${isAddress(source) ? source : `the ${source} address`}`;
}

function acmeRows({ directory, challenges, profile, eab, dns }: AcmeSettings, domains: readonly string[]): Row[] {
  const details = [
    `by ${challenges.join(" or ")}${dns ? ` at ${dns.provider}` : ""}`,
    profile && `profile ${profile}`,
    eab && `as ${eab.kid}`,
  ];
  return domains.map((name) => [name, `certificate from ${directory} (${details.filter(Boolean).join(", ")})`]);
}

function accountRows({ host, users, admins, needsSecondFactor, oidc }: AccountSettings, port: number): Row[] {
  const callback = `https://${host}${port === 443 ? "" : `:${port}`}${SIGN_IN_PREFIX}callback`;
  return [
    ...[...users].map(([user, groups]): Row => {
      const traits = [
        ...groups.map((group) => `@${group}`),
        isListed(admins, { user, groups }) && "admin",
        needsSecondFactor && "needs a second factor",
      ];
      return [`account ${user}`, traits.filter(Boolean).join(", ") || "in no group"];
    }),
    ...(oidc ? [["accounts.oidc", `${oidc.issuer}, with the redirect URI ${callback}`] as const] : []),
  ];
}

function labelOf(rule: RouteRule): string {
  return keyOfRule(rule) + (rule.test === undefined ? "" : ` when ${describeTest(rule.test)}`);
}

function handlerRows(rule: RouteRule): Row[] {
  const { handler, secureHandler } = rule;
  const rows: Row[] = [];
  if (handler !== undefined)
    rows.push([labelOf(rule), describeHandler(handler) + (rule.strip ? ", with the path stripped" : "")]);
  if (secureHandler !== undefined) rows.push([`${rule.host} over TLS`, describeHandler(secureHandler)]);
  return rows;
}

export function describeHandler(handler: Handler): string {
  switch (handler.kind) {
    case "app":
      return describeApp(handler.app);
    case "files":
      return `files ${handler.root}${handler.isDefault ? DEFAULT_ROOT : ""}${handler.php ? `, PHP by ${handler.php.to.map(describeTarget).join().replace("http://", "")}` : ""}${handler.scripts ? ` for ${handler.scripts.join(" ")}` : ""}${handler.otherwise ? `, or else ${describeApp(handler.otherwise)}` : ""}`;
    case "redirect":
      return `${handler.status}, a redirect to ${handler.to}`;
    case "accounts":
      return "the sign-in and the pages of accounts";
    case "down":
      return `503, for ${handler.reason}`;
    case "respond":
      return `${handler.status}, a fixed answer`;
  }
}

export function describeMdns({ name, bind }: WantedName): string {
  if (name === machineDotLocal(os.hostname())) return "left to the system, as it is this machine's name";
  return `answered on ${bind?.filter((address) => !isLoopback(address)).join(", ") ?? "every interface"}`;
}

export function describeBan({ failures, seconds }: BanSettings): string {
  return `drop an address for ${seconds} s or more, after ${count(failures, "failure")}`;
}

export function describeTunnel({ origin, name }: TunnelSettings): string {
  return `visitors come through ${origin.replace("https:", "wss:")}, as ${name}`;
}

export function describeApp({ to, verify }: AppSettings): string {
  const unverified = !verify && to.some(({ kind }) => kind === "https");
  return `proxy ${to.map(describeTarget).join(", ")}${unverified ? " (not verified)" : ""}`;
}

function settingRows(rule: RouteRule): Row[] {
  const texts = ROUTE_KEYS.map((feature) =>
    rule[feature.key] === undefined ? undefined : feature.describe?.(rule[feature.key], rule),
  );
  const narrowed = rule.narrows?.map((list) => `portico.allow: only ${list.join(" or ") || "nobody"}`) ?? [];
  return [...texts, ...narrowed].flatMap((text) => (text === undefined ? [] : [[labelOf(rule), text] as const]));
}
