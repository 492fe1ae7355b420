import type { Connection, Protocol } from "../http/connection.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import type { SocketHandler } from "../platform/sockets.ts";
import { ByteCollector } from "../text/bytes.ts";
import type { OpenPort } from "./port-role.ts";
import { type ProxyHeader, parseProxyHeader } from "./proxy-header.ts";

/** Reads the PROXY header that a trusted peer opens with, before anything else is looked at. */
export class ProxyHeaderReader implements SocketHandler, Protocol {
  private readonly connection: Connection;
  private readonly port: OpenPort;
  private readonly received = new ByteCollector();

  constructor(connection: Connection, port: OpenPort) {
    this.connection = connection;
    this.port = port;
  }

  onData(bytes: Uint8Array): void {
    this.received.add(bytes);
    try {
      const header = parseProxyHeader(this.received.view());
      if (header !== undefined) this.proceed(header);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.port.refused(this.connection.client, 0, error.message);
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
    const { connection, port } = this;
    const reported = addresses && { address: addresses.source, reached: () => addresses.destination };
    connection.client = { ...connection.client, ...reported, relayed: true };
    const refusal = port.screen(connection);
    if (refusal !== undefined) throw new ProtocolError(refusal);
    const detector = port.begin(connection);
    const rest = this.received.take().subarray(length);
    if (rest.length > 0) detector.onData(rest);
  }
}
