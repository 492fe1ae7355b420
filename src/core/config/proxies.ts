import { covers, isLoopback } from "../net/addresses.ts";
import type { Paths } from "../schema/paths.ts";
import { type KeyPath, type Problems, quote } from "../schema/problems.ts";
import { forwardedAt } from "../settings/forwarded-ports.ts";
import type { AppSettings, Target } from "../settings/handlers.ts";
import type { ServerSettings } from "../settings/settings.ts";
import type { AppDraft, ServerDraft } from "./schema.ts";

export async function resolveApp(
  options: AppDraft,
  server: ServerDraft,
  path: KeyPath,
  paths: Paths,
  problems: Problems,
): Promise<AppSettings> {
  const to = (options.to ?? []).map((each) =>
    each.kind === "unix" ? { ...each, path: paths.absolute(each.path) } : each,
  );
  const verify = to.some(({ kind }) => kind === "https") && options.verify !== false;
  if (!verify && (options.verify === true || options.ca !== undefined)) {
    const key = options.ca === undefined ? "verify" : "ca";
    problems.warn([...path, key], "this has no effect", 'Remove it, or use an https:// URL with "verify" left on.');
  }
  const ca = options.ca === undefined ? undefined : await paths.certificates(options.ca, [...path, "ca"]);
  if (options.health !== undefined && (to[0]?.kind === "tls" || to[0]?.kind === "agent")) {
    problems.error(
      [...path, "health"],
      `Portico sends no requests of its own to a ${to[0].kind}:// app`,
      "Remove it; connecting is the check.",
    );
  }
  for (const target of to) checkTarget(target, server, path, problems);
  return { to, verify, ca, health: options.health };
}

export function portsOf({ ports }: ServerDraft): ServerSettings["ports"] {
  return { open: ports?.open ?? 8080, secure: ports?.secure ?? 8443 };
}

function checkTarget(target: Target, server: ServerDraft, path: KeyPath, problems: Problems): void {
  if (target.kind === "agent" && !server.agents?.has(target.name))
    problems.error(
      path,
      `there is no agent ${quote(target.name)}`,
      `Add "agents": { ${quote(target.name)}: { "token": SECRET } }.`,
    );
  if (target.kind === "unix" || target.kind === "agent") return;
  const { kind, host, port } = target;
  const own = ownAddressesOf(host, server.bind);
  const isOwnPort = Object.values(portsOf(server)).includes(port);
  if (isOwnPort && isListenedOn(host, server)) {
    problems.error(path, `port ${port} is this server's own, so requests would loop`, "Give the port of the app.");
  }
  if (kind === "pair" && own.length === 0) {
    const message = `the certificate of ${quote(host)} is not verified in the [host, port] form`;
    problems.warn(path, message, "Write an https:// URL to verify it, or an http:// URL if the app has no TLS.");
  }
}

/** The addresses that `host` reaches, if it is plainly this machine. */
function ownAddressesOf(host: string, bind: readonly string[] | undefined): string[] {
  if (host === "" || host === "localhost" || host.endsWith(".localhost")) return ["127.0.0.1", "::1"];
  if (host === "0.0.0.0") return ["127.0.0.1"];
  if (host === "::") return ["::1"];
  return isLoopback(host) || bind?.includes(host) ? [host] : [];
}

export function checkForwardedPorts(
  { name, forwards, ports, http3 }: ServerSettings,
  draft: ServerDraft,
  problems: Problems,
): void {
  for (const { port, protocol, app } of forwards) {
    const at = draft.forward_ports?.get(protocol === "udp" ? `${port}/udp` : `${port}`)?.path ?? [name];
    const isOurs = protocol === "tcp" ? Object.values(ports).includes(port) : http3 && port === ports.secure;
    if (isOurs)
      problems.error(
        at,
        `this server has port ${port} for ${protocol === "tcp" ? "HTTP" : "http3"}`,
        "Choose another port.",
      );
    for (const target of app.to) {
      if (protocol === "tcp") checkTarget(target, draft, at, problems);
      if ("port" in target && forwardedAt(forwards, protocol, target.port) && isListenedOn(target.host, draft))
        problems.error(
          at,
          `port ${target.port} is this server's own, so it would loop`,
          'Give the port of the app, or a "bind" address that the app does not have.',
        );
    }
  }
}

function isListenedOn(host: string, { bind }: ServerDraft): boolean {
  return ownAddressesOf(host, bind).some((address) => (bind ?? ["::"]).some((bound) => covers(bound, address)));
}
