import type { Connection, Protocol } from "../http/connection.ts";
import type { AccessRules } from "../http/exchange.ts";
import type { Socket, SocketHandler } from "../platform/sockets.ts";
import { splice } from "../proxy/splice.ts";
import { forwardedAt } from "../settings/forwarded-ports.ts";
import { ByteCollector } from "../text/bytes.ts";
import type { OpenPort } from "./port-role.ts";

/** A connection to one of `forward_ports`, until its app has been reached. The app may speak first, so nothing is waited for. */
export class TcpForward implements SocketHandler, Protocol {
  private readonly connection: Connection;
  private readonly port: OpenPort;
  private readonly number: number;
  private readonly early = new ByteCollector();
  private peerEnded = false;
  private closed = false;

  constructor(connection: Connection, port: OpenPort, number: number) {
    this.connection = connection;
    this.port = port;
    this.number = number;
  }

  dial(): void {
    const { connection, port, number } = this;
    const { site } = port.role;
    const why = site.forbidsPort("tcp", number, connection.client);
    const forwarded = forwardedAt(site.settings.forwards, "tcp", number);
    if (why !== undefined || forwarded === undefined) return this.drop(why ?? "");
    const onConnect = (upstream: Socket, release: () => void, label: string): void => {
      if (this.closed) {
        release();
        return upstream.destroy();
      }
      port.passedOn(connection.client, forwarded, label);
      // Such a connection may be silent for days, so only the system can find that its peer is gone.
      connection.socket.keepAlive();
      const client = splice(connection.socket, upstream, port, release);
      connection.enterUpgrade(client, number);
      if (this.early.length > 0) client.onData(this.early.take());
      if (this.peerEnded) client.onEnd();
    };
    // The tunnel's message needs a host, and this one can't exist (RFC 6761).
    const visitor = { client: connection.client, host: "forwarded.invalid", forwarded: number };
    site.apps
      .get(forwarded.app)
      .dialRaw(visitor, onConnect, ({ note }) => this.drop(`${forwarded.name} could not be passed on: ${note}`));
  }

  onData(bytes: Uint8Array): void {
    this.early.add(bytes);
    this.connection.socket.pause();
  }

  onDrain(): void {}

  onEnd(): void {
    this.peerEnded = true;
  }

  onClose(): void {
    this.closed = true;
  }

  /** The dial has a timeout of its own. */
  onDeadline(): void {}

  retire(): void {
    this.connection.socket.destroy();
  }

  review(rules: AccessRules): string | undefined {
    return rules.forbidsPort("tcp", this.number, this.connection.client);
  }

  private drop(reason: string): void {
    if (this.closed) return;
    this.closed = true;
    this.port.refused(this.connection.client, 0, reason);
    this.connection.socket.destroy();
  }
}
