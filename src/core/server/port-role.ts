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
}
