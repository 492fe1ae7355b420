import { errorCode, errorText, PorticoError } from "../errors.ts";
import { urlHost } from "../net/hosts.ts";
import type { Listener, ListenOptions, Network, NetworkSocket } from "../platform/sockets.ts";
import type { ServerSettings, Settings } from "../settings/settings.ts";

/** One socket to listen on. */
export interface ListenAddress {
  /** Undefined means every interface. */
  readonly address: string | undefined;
  readonly port: number;
  readonly plain: boolean;
  readonly secure: boolean;
  readonly transport: "tcp" | "udp" | "quic";
  /** The port again, if it is one of `forward_ports`. */
  readonly forwarded?: number;
}

function bindAddresses({ bind }: ServerSettings): readonly (string | undefined)[] {
  // `::` takes IPv4 too, so listening on anything beside it would collide.
  if (bind === undefined || bind.includes("::")) return [undefined];
  return bind.includes("0.0.0.0") ? bind.filter((address) => address === "0.0.0.0" || address.includes(":")) : bind;
}

export function listenAddressesOf(server: ServerSettings): ListenAddress[] {
  const { open, secure } = server.ports;
  const ports: Omit<ListenAddress, "address">[] = [
    ...[...new Set([open, secure])].map((port) => ({
      port,
      plain: port === open,
      secure: port === secure,
      transport: "tcp" as const,
    })),
    ...server.forwards.map(({ port, protocol }) => ({
      port,
      plain: false,
      secure: false,
      transport: protocol,
      forwarded: port,
    })),
    ...(server.http3 ? [{ port: secure, plain: false, secure: true, transport: "quic" as const }] : []),
  ];
  return bindAddresses(server).flatMap((address) => ports.map((port) => ({ ...port, address })));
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
    throw listenError(error, options, server);
  }
}

type Place = Pick<ListenAddress, "address" | "port"> & Partial<Pick<ListenAddress, "transport">>;

export function describePlace({ address, port, transport = "tcp" }: Place): string {
  return (address === undefined ? `port ${port}` : `${urlHost(address)}:${port}`) + (transport === "tcp" ? "" : "/udp");
}

export function listenError(cause: unknown, place: Place, server: string): PorticoError {
  const message = `Server ${JSON.stringify(server)} can't listen on ${describePlace(place)}: ${advice(cause, place)}`;
  return new PorticoError("LISTEN", message, { cause });
}

/**
 * Replaces each port 0 with the port that it stood for in `running`, or with a free one. With `tryAll`, new ports
 * are tried too: workers that share ports would not notice a clash with another program that does the same.
 */
export async function resolvePorts(
  network: Network,
  settings: Settings,
  running: Settings | undefined,
  tryAll: boolean,
): Promise<Settings> {
  const held: Listener[] = [];
  const ours = new Set(running?.servers.flatMap(({ ports }) => [ports.open, ports.secure]));
  const settle = async (server: ServerSettings, side: "open" | "secure"): Promise<number> => {
    let port = server.ports[side] || (running?.servers.find(({ name }) => name === server.name)?.ports[side] ?? 0);
    if (port !== 0 && (!tryAll || ours.has(port))) return port;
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
      const open = await settle(server, "open");
      const single = server.ports.open === server.ports.secure && server.ports.open !== 0;
      servers.push({ ...server, ports: { open, secure: single ? open : await settle(server, "secure") } });
    }
    return { ...settings, servers };
  } finally {
    for (const listener of held) listener.close();
  }
}

export function advice(error: unknown, { port }: Pick<ListenOptions, "port">): string {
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
