// `portico/client` under the `node` export condition: Node 20 has no WebSocket of its own.
import { type ConnectOptions, connect as connectWith, type Link } from "../../browser/client/index.ts";
import { ClientSocket } from "./client-socket.ts";

export type { ConnectOptions, Link };

/** Opens a link to `wss://host/_portico/socket`. */
export function connect(url: string | URL, options: ConnectOptions = {}): Promise<Link> {
  if (options.socket !== undefined || "WebSocket" in globalThis) return connectWith(url, options);
  return connectWith(url, { ...options, socket: (address, protocol) => new ClientSocket(address, protocol) });
}
