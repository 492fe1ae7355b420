import type { Accepted, Connection } from "../http/connection.ts";
import type { Client, Gateway } from "../http/exchange.ts";
import type { SocketHandler } from "../platform/sockets.ts";
import type { ForwardedPort } from "../settings/forwarded-ports.ts";
import type { Site } from "./site.ts";

/** A port's place in the configuration. It may be for both plain HTTP and TLS. */
export interface PortRole {
  readonly site: Site;
  readonly plain: boolean;
  readonly secure: boolean;
  /** Its number, if it is one of `forward_ports`. */
  readonly forwarded?: number | undefined;
}

/** What a new connection needs to know of the port that it came in by. A reload may change the role at any time. */
export interface OpenPort extends Gateway {
  readonly role: PortRole;
  /** The server is stopping. */
  readonly retired: boolean;
  /** Judges a connection by its client's address, once that is known. Gives the reason to drop it. */
  screen(connection: Accepted): string | undefined;
  /** Gives a connection its first protocol. */
  begin(connection: Connection): SocketHandler;
  /** Records a connection or a flow that a forwarded port has taken. */
  passedOn(client: Client, forwarded: ForwardedPort, target: string): void;
}
