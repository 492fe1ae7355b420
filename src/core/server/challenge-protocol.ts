import type { Connection, Protocol } from "../http/connection.ts";
import type { SocketHandler } from "../platform/sockets.ts";

/** A TLS-ALPN-01 connection. The handshake is the whole answer, so no request is read (RFC 8737 section 4). */
export class ChallengeProtocol implements SocketHandler, Protocol {
  private readonly connection: Connection;

  constructor(connection: Connection) {
    this.connection = connection;
  }

  onData(): void {
    this.connection.socket.destroy();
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
}
