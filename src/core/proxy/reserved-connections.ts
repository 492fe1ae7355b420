import type { Client, ClientConnection } from "../http/exchange.ts";
import type { UpstreamConnection } from "./upstream-connection.ts";

const BINDING_SCHEME = /(?:^|,)\s*(?:ntlm|negotiate|kerberos|nego2)(?:[\s,]|$)/i;

/** Whether credentials or a challenge are of a kind that signs in the connection, not the request (RFC 4559 section 6). */
export function bindsConnection(header: string | undefined): boolean {
  return header !== undefined && BINDING_SCHEME.test(header);
}

/** An app's idle connections that have carried such a sign-in. Each serves only the client that it did so for. */
export class ReservedConnections {
  private readonly byClient = new WeakMap<ClientConnection, Set<UpstreamConnection>>();

  keep(connection: UpstreamConnection, client: Client): void {
    const known = this.byClient.get(client.connection);
    const idle = (known ?? new Set()).add(connection);
    if (client.connection.closed) return connection.close();
    if (known !== undefined) return;
    this.byClient.set(client.connection, idle);
    client.connection.whenClosed(() => {
      for (const each of idle) each.close();
    });
  }

  /** A trusted proxy may send several clients' requests on one connection, so the address has to match too. */
  find(client: Client): UpstreamConnection | undefined {
    const idle = this.byClient.get(client.connection);
    for (const connection of idle ?? []) {
      if (connection.owner?.address === client.address) return connection;
    }
    return undefined;
  }

  forget(connection: UpstreamConnection, client: Client): void {
    this.byClient.get(client.connection)?.delete(connection);
  }
}
