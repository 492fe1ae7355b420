import type { Connection } from "../http/connection.ts";
import type { Gateway } from "../http/exchange.ts";
import type { Site } from "./site.ts";

/** A port's place in the configuration. It may be for both plain HTTP and TLS. */
export interface PortRole {
  readonly site: Site;
  readonly plain: boolean;
  readonly secure: boolean;
}

/** What a new connection needs to know of the port that it came in by. A reload may change the role at any time. */
export interface OpenPort extends Gateway {
  readonly role: PortRole;
  /** The server is stopping. */
  readonly retired: boolean;
  /** Judges a connection by its client's address, once that is known. Gives the reason to drop it. */
  screen(connection: Connection): string | undefined;
}
