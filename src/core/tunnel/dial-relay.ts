import { errorText } from "../errors.ts";
import type { Fields } from "../http/fields.ts";
import type { Socket, SocketHandler } from "../platform/sockets.ts";
import { type Answer, type AskContext, askUrl, type UrlRequest } from "../proxy/ask.ts";
import { TUNNEL_PATH, type TunnelSettings } from "../settings/tunnel.ts";
import { latin1Text, utf8Text } from "../text/bytes.ts";
import { printable } from "../text/printable.ts";
import { acceptKeyFor } from "../websocket/handshake.ts";
import { AGENT_HEADER, FORWARDS_HEADER, ROLE_HEADER, SESSION_HEADER, TUNNEL_PROTOCOL } from "./wire.ts";

const DIAL_SECONDS = 15;

/** The relay answered, and said no. */
export class RelayRefusal extends Error {}

const ADVICE: Readonly<Record<number, string>> = {
  401: 'it does not know this name with this token. Give both sides the same name and token in "agents" and "tunnel"',
  404: 'it takes no agents at this host. Give it "agents", and name one of its own hosts in "to"',
  429: "it has had too many wrong tokens from this address",
};

function requestFor({ name, token, ca }: TunnelSettings, headers: Readonly<Record<string, string>>): UrlRequest {
  return {
    ca,
    seconds: DIAL_SECONDS,
    maxBodyBytes: 4096,
    headers: { ...headers, [AGENT_HEADER]: name, Authorization: `Bearer ${token}` },
  };
}

function refusalIn({ status, body }: Answer): RelayRefusal {
  const said = printable(utf8Text(body).split("\n")[1]?.slice(0, 200).replace(/\.$/, "") ?? "");
  return new RelayRefusal(`the relay answered ${status}: ${ADVICE[status] ?? said}`);
}

function explain(error: unknown): never {
  const text = errorText(error);
  if (!/TLS failed/.test(text)) throw error;
  const fix = /certificate|altname|issuer/i.test(text)
    ? "if it has its own authority, name that in tunnel.ca"
    : "it must list that host name";
  throw new Error(`${text} (${fix})`);
}

/** Opens a WebSocket to the relay. `take` gets the socket before any more can arrive on it, and gives its handler. */
export async function dialRelay(
  context: AskContext,
  settings: TunnelSettings,
  { role, session, signal }: { role: "control" | "lane"; session: string; signal: AbortSignal },
  take: (socket: Socket) => SocketHandler,
): Promise<void> {
  const key = btoa(latin1Text(crypto.getRandomValues(new Uint8Array(16))));
  const accept = await acceptKeyFor(key);
  const headers = {
    "Sec-WebSocket-Key": key,
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Protocol": TUNNEL_PROTOCOL,
    [ROLE_HEADER]: role,
    [FORWARDS_HEADER]: "1",
    [SESSION_HEADER]: session,
  };
  const onSwitch = (fields: Fields, socket: Socket, early: Uint8Array): boolean => {
    if (fields.get("sec-websocket-accept") !== accept || fields.get("sec-websocket-protocol") !== TUNNEL_PROTOCOL)
      return false;
    socket.handler = take(socket);
    if (early.length > 0) socket.handler.onData(early);
    return true;
  };
  const request = { ...requestFor(settings, headers), upgrade: "websocket", onSwitch, signal };
  const answer = await askUrl(context, new URL(TUNNEL_PATH, settings.origin), request).catch(explain);
  if (answer.status !== 101) throw refusalIn(answer);
}

/** Whether the relay has this agent connected. It does not disturb one that is. `address` is where to ask. */
export async function askRelay(context: AskContext, settings: TunnelSettings, address?: string): Promise<boolean> {
  const request = { ...requestFor(settings, {}), ...(address !== undefined && { address }) };
  const answer = await askUrl(context, new URL(TUNNEL_PATH, settings.origin), request).catch(explain);
  const said = /^\{"connected":(true|false)/.exec(utf8Text(answer.body))?.[1];
  if (answer.status !== 200 || said === undefined)
    throw refusalIn(answer.status === 200 ? { ...answer, status: 404 } : answer);
  return said === "true";
}
