import type { ServerSettings, Settings } from "../config/settings.ts";
import { errorCode, errorText, PorticoError } from "../errors.ts";
import type { Listener, ListenOptions, Network, NetworkSocket } from "../platform/sockets.ts";
import { urlHost } from "../routing/hosts.ts";

/** The addresses to listen on, where undefined is every interface. */
export function bindAddresses({ bind }: ServerSettings): readonly (string | undefined)[] {
  // `::` takes IPv4 too, so listening on anything beside it would collide.
  if (bind === undefined || bind.includes("::")) return [undefined];
  return bind.includes("0.0.0.0") ? bind.filter((address) => address === "0.0.0.0" || address.includes(":")) : bind;
}

export async function listen(
  network: Network,
  options: ListenOptions,
  server: string,
  accept: (socket: NetworkSocket) => void,
): Promise<Listener> {
  try {
    return await network.listen(options, accept);
  } catch (error) {
    const place =
      options.address === undefined ? `port ${options.port}` : `${urlHost(options.address)}:${options.port}`;
    const message = `Server ${JSON.stringify(server)} can't listen on ${place}: ${advice(error, options)}`;
    throw new PorticoError("LISTEN", message, { cause: error });
  }
}

/**
 * Tries every port alone and replaces each 0 with a free one. Workers that
 * share ports would not notice a clash with another program that does too.
 */
export async function settlePorts(network: Network, settings: Settings): Promise<Settings> {
  const held: Listener[] = [];
  const settle = async (server: ServerSettings, wanted: number): Promise<number> => {
    let port = wanted;
    for (const address of bindAddresses(server)) {
      const listener = await listen(network, { address, port, shared: false }, server.name, (socket) =>
        socket.destroy(),
      );
      held.push(listener);
      port = listener.port;
    }
    return port;
  };
  try {
    const servers: ServerSettings[] = [];
    for (const server of settings.servers) {
      const open = await settle(server, server.ports.open);
      const secure = hasOnePort(server) ? open : await settle(server, server.ports.secure);
      servers.push({ ...server, ports: { open, secure } });
    }
    return { ...settings, servers };
  } finally {
    for (const listener of held) listener.close();
  }
}

export function hasOnePort({ ports }: ServerSettings): boolean {
  return ports.open === ports.secure && ports.open !== 0;
}

function advice(error: unknown, { port }: ListenOptions): string {
  switch (errorCode(error)) {
    case "EADDRINUSE":
      return `the port is in use. Stop the program that has it (\`lsof -i :${port}\` names it), or choose another port.`;
    case "EACCES":
    case "EPERM":
      return (
        "permission denied. Choose a port from 1024 up, or on Linux allow low ports with " +
        "`sudo setcap cap_net_bind_service=+ep /path/to/portico`."
      );
    case "EADDRNOTAVAIL":
    case "EAFNOSUPPORT":
      return 'this machine has no such address. Correct "bind", or remove it to listen on every interface.';
    default:
      return errorText(error);
  }
}
