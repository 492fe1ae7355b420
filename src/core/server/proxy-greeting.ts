import { ProtocolError } from "../http/protocol-error.ts";
import type { SocketHandler } from "../platform/sockets.ts";
import { BLOCKED_ADDRESS } from "../routing/router.ts";
import { ByteCollector } from "../text/bytes.ts";
import type { Connection, Door } from "./connection.ts";
import type { Entrance } from "./entrance.ts";
import { Greeting } from "./greeting.ts";
import { type ProxyHeader, parseProxyHeader } from "./proxy-header.ts";

/** Reads the PROXY header that a trusted peer opens with, before anything else is looked at. */
export class ProxyGreeting implements SocketHandler, Door {
  private readonly connection: Connection;
  private readonly entrance: Entrance;
  private readonly received = new ByteCollector();

  constructor(connection: Connection, entrance: Entrance) {
    this.connection = connection;
    this.entrance = entrance;
  }

  onData(bytes: Uint8Array): void {
    this.received.add(bytes);
    try {
      const header = parseProxyHeader(this.received.view());
      if (header !== undefined) this.proceed(header);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.entrance.refused(this.connection.client, 0, error.message);
      this.connection.socket.destroy();
    }
  }

  onDrain(): void {}

  onEnd(): void {
    this.connection.socket.destroy();
  }

  onClose(): void {}

  onDeadline(): void {
    this.connection.socket.destroy();
  }

  retire(): void {
    this.connection.expireIn(1);
  }

  private proceed({ length, addresses }: ProxyHeader): void {
    const { connection, entrance } = this;
    const reported = addresses && { address: addresses.source, reached: () => addresses.destination };
    connection.client = { ...connection.client, ...reported, relayed: true };
    if (entrance.site.router.blockList.blocksAddress(connection.client.address))
      throw new ProtocolError(BLOCKED_ADDRESS);
    const greeting = new Greeting(connection, entrance);
    const rest = this.received.take().subarray(length);
    connection.enter(greeting);
    if (rest.length > 0) greeting.onData(rest);
  }
}
