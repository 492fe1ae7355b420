// The names in docs/reference/tunnel-format.md, which must not change between releases.
import { normalAddress } from "../net/addresses.ts";
import { hostOfAuthority } from "../net/hosts.ts";

export const TUNNEL_PROTOCOL = "portico-tunnel.1";
export const AGENT_HEADER = "Portico-Agent";
export const SESSION_HEADER = "Portico-Session";
export const ROLE_HEADER = "Portico-Role";
/** A home without it would take a visit to a forwarded port for HTTP. */
export const FORWARDS_HEADER = "Portico-Forwards";

/** Who has come to the relay, and for what. */
export interface Arrival {
  readonly address: string;
  readonly host: string;
  readonly secure: boolean;
  /** The relay's port for TLS, to which home's redirects must lead. */
  readonly securePort: number;
  /** For a visitor to one of the relay's `forward_ports`. */
  readonly forwarded?: number | undefined;
}

export function visitMessage({ address, host, secure, securePort, forwarded }: Arrival): string {
  return `visit ${address} ${host} ${secure ? "tls" : "plain"} ${securePort}${forwarded === undefined ? "" : ` forward ${forwarded}`}`;
}

/** Takes the words after `visit`. Undefined if they are malformed. Later releases may add more. */
export function readVisit([written = "", authority = "", kind, port = "", word, number]: readonly string[]):
  | Arrival
  | undefined {
  const [address, host] = [normalAddress(written), normalAddress(authority) ?? hostOfAuthority(authority)];
  if (!address || !host || (kind !== "tls" && kind !== "plain") || !/^\d{1,5}$/.test(port)) return undefined;
  return {
    address,
    host,
    secure: kind === "tls",
    securePort: Number(port),
    ...(word === "forward" && { forwarded: Number(number) }),
  };
}
