import type { Exchange } from "../http/exchange.ts";
import { Fields, splitTokens, trimSpaces } from "../http/fields.ts";
import { sendStatus } from "../http/pages.ts";
import { type RequestHead, upgradeOffer } from "../http/request.ts";
import { ResponseHead } from "../http/response.ts";
import { latin1Bytes, latin1Text } from "../text/bytes.ts";
import type { WebSocketHandler } from "./api.ts";
import { WebSocketConnection, type WebSocketContext } from "./connection.ts";

// RFC 6455 section 4.2.
const GUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
const KEY = /^[A-Za-z\d+/]{22}==$/;
// RFC 7692 section 7.1.
const DEFLATE_PARAMETER =
  /^(?:(?:server|client)_no_context_takeover|client_max_window_bits|(?:server|client)_max_window_bits\s*=\s*("?)(?:[89]|1[0-5])\1)$/;

/** Sends the 101 and opens the socket, unless the client has left. */
export type Accept = (handler: (socket: WebSocketConnection) => WebSocketHandler) => void;

export function asksForWebSocket(request: RequestHead): boolean {
  return (
    request.method === "GET" && request.fields.has("upgrade") && request.fields.tokens("upgrade").includes("websocket")
  );
}

/** The first permessage-deflate offer that is well formed, as our window and the answer to it. */
function agreeToDeflate(header: string | undefined): { windowBits: number; answer: string } | undefined {
  for (const offer of splitTokens(header)) {
    const [name, ...parameters] = offer.split(";").map((part) => trimSpaces(part));
    const names = new Set(parameters.map((parameter) => parameter.split(/[\s=]/, 1)[0]));
    if (name !== "permessage-deflate" || names.size < parameters.length) continue;
    if (!parameters.every((parameter) => DEFLATE_PARAMETER.test(parameter))) continue;
    const bits = /server_max_window_bits\D+(\d+)/.exec(offer)?.[1];
    const window = bits === undefined ? "" : `; server_max_window_bits=${bits}`;
    return {
      windowBits: Number(bits ?? 15),
      answer: `${name}; server_no_context_takeover; client_no_context_takeover${window}`,
    };
  }
  return undefined;
}

export function offeredProtocols({ fields }: RequestHead): string[] {
  return (fields.get("sec-websocket-protocol") ?? "").split(",").map((name) => trimSpaces(name));
}

/** The answer to a `Sec-WebSocket-Key`. */
export async function acceptKeyFor(key: string): Promise<string> {
  return btoa(latin1Text(new Uint8Array(await crypto.subtle.digest("SHA-1", latin1Bytes(key + GUID)))));
}

/** Checks a handshake, and gives the fields of its 101. Undefined means that it has been refused. */
export async function checkHandshake(exchange: Exchange): Promise<Fields | undefined> {
  const { request } = exchange;
  const key = request.fields.get("sec-websocket-key") ?? "";
  if (upgradeOffer(request) === undefined || request.bodyLength !== 0 || !KEY.test(key))
    return void sendStatus(exchange, 400, "The WebSocket handshake is malformed.");
  if (request.fields.get("sec-websocket-version") !== "13") {
    return void sendStatus(exchange, 426, "The only WebSocket version supported is 13.", {
      Upgrade: "websocket",
      "Sec-WebSocket-Version": "13",
    });
  }
  return Fields.of({ Upgrade: "websocket", Connection: "Upgrade", "Sec-WebSocket-Accept": await acceptKeyFor(key) });
}

/** Undefined means that the handshake has been refused. */
export async function negotiate(
  context: WebSocketContext,
  exchange: Exchange,
  protocols: readonly string[] = [],
): Promise<Accept | undefined> {
  const { request } = exchange;
  const fields = await checkHandshake(exchange);
  if (fields === undefined) return undefined;
  const protocol = offeredProtocols(request).find((name) => protocols.includes(name)) ?? "";
  const deflate = agreeToDeflate(request.fields.get("sec-websocket-extensions"));
  if (protocol !== "") fields.add("Sec-WebSocket-Protocol", protocol);
  if (deflate !== undefined) fields.add("Sec-WebSocket-Extensions", deflate.answer);
  return (handler) => {
    const upgraded = exchange.upgrade(new ResponseHead(101, fields, 0));
    if (upgraded === undefined) return;
    const socket = new WebSocketConnection(context, exchange, upgraded.socket, {
      protocol,
      windowBits: deflate?.windowBits,
    });
    socket.begin(handler(socket));
    upgraded.start(socket);
  };
}
