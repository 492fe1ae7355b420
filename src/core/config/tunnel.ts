import * as v from "valibot";
import { normalHost, urlHost } from "../net/hosts.ts";
import { field, optional, required, section, table } from "../schema/declare.ts";
import { splitUrl } from "../schema/fields/hosts.ts";
import { filePath, flag, PORTS, parseNumber, trim } from "../schema/fields/scalars.ts";
import { parseAgentName } from "../schema/fields/targets.ts";
import type { KeyPath } from "../schema/problems.ts";
import { BadValue, type Problems, quote } from "../schema/problems.ts";
import type { Read } from "../schema/read.ts";
import type { Readers } from "../schema/secrets.ts";
import { secret } from "../schema/secrets.ts";
import { appOf, handlersOf, passedThrough } from "../settings/routes.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { TUNNEL_PATH } from "../settings/tunnel.ts";

const MIN_TOKEN_LENGTH = 16;
const TOKEN = "The secret that both sides share: at least 16 characters, as from `openssl rand -hex 32`.";

const agentName = field(v.string("a name"), parseAgentName);

const relayUrl = field(v.string('a URL such as "wss://relay.example"'), (value) => {
  const written = trim(value);
  const { scheme = "wss", host, port = "443", rest } = splitUrl(written);
  if (host.includes("@"))
    throw new BadValue("the URL has a user name or password", 'Remove them; "name" and "token" sign in.');
  if (scheme !== "wss" && scheme !== "https")
    throw new BadValue(`${quote(written)} is not encrypted`, "Write wss://, with the relay's secure port.");
  const name = normalHost(host);
  if (name === undefined || !["", "/", TUNNEL_PATH].includes(rest))
    throw new BadValue(`${quote(written)} is not a relay's URL`, 'Write it like "wss://relay.example", with no path.');
  return new URL(`https://${urlHost(name)}:${parseNumber(port, PORTS)}`).origin;
});

export const agents = table(agentName, section({ token: required(secret, TOKEN) }));

export const tunnel = section({
  to: required(relayUrl, 'The relay, such as "wss://relay.example".'),
  name: required(agentName, "This home's name in the relay's \"agents\"."),
  token: required(secret, TOKEN),
  ca: optional(filePath, "A PEM file of roots to trust for the relay, in place of the system's."),
  trust_private: optional(
    flag,
    "A private address that the relay reports counts as one of this network. Default: false.",
  ),
});

interface TunnelDraft {
  readonly agents?: Read<typeof agents>;
  readonly tunnel?: Read<typeof tunnel>;
}

export async function resolveTunnel(
  server: string,
  draft: TunnelDraft,
  { paths, problems, secrets }: Readers,
): Promise<Pick<ServerSettings, "agents" | "tunnel">> {
  const readToken = async (given: Read<typeof secret> | undefined, at: KeyPath): Promise<string> => {
    const token = await secrets.read(given, at);
    if (token !== undefined && (token.length < MIN_TOKEN_LENGTH || /[^!-~]/.test(token)))
      problems.error(
        at,
        `a token needs at least ${MIN_TOKEN_LENGTH} ASCII characters, and no spaces`,
        "Make one with `openssl rand -hex 32`.",
      );
    return token ?? "";
  };
  const tokens = new Map<string, string>();
  for (const [name, { path, value }] of draft.agents ?? [])
    tokens.set(name, await readToken(value?.token, [...path, "token"]));
  if (draft.tunnel === undefined) return { agents: tokens, tunnel: undefined };
  const { to: origin = "", name = "", token, ca, trust_private: trustsPrivate = false } = draft.tunnel;
  const roots = ca === undefined ? undefined : await paths.certificates(ca, [server, "tunnel", "ca"]);
  return {
    agents: tokens,
    tunnel: { origin, name, token: await readToken(token, [server, "tunnel", "token"]), ca: roots, trustsPrivate },
  };
}

export function checkAgents(server: ServerSettings, problems: Problems): void {
  if (server.agents.size === 0) return;
  const used = new Set(
    server.rules
      .flatMap(handlersOf)
      .flatMap((each) => appOf(each)?.to ?? [])
      .concat(server.forwards.flatMap(({ app }) => app.to))
      .map((to) => to.kind === "agent" && to.name),
  );
  for (const name of server.agents.keys())
    if (!used.has(name))
      problems.warn(
        [server.name, "agents", name],
        "no route leads to this agent",
        `Add a route such as "home.example": "agent://${name}".`,
      );
  if (server.rules.some(({ handler }) => handler !== undefined && !passedThrough(handler))) return;
  const fix = 'Give it a name of its own, as in "routes": { "relay.example": { "respond": {} } }.';
  problems.warn([server.name, "agents"], "homes can reach this relay only by its own addresses", fix);
}
