export const TUNNEL_PATH = "/_portico/tunnel";

export interface TunnelSettings {
  /** The relay, with `https:` for its `wss:`. */
  readonly origin: string;
  readonly name: string;
  readonly token: string;
  /** PEM roots to trust in place of the system's. */
  readonly ca: string | undefined;
  /** Whether a private address that the relay reports counts for `allow_ip`. */
  readonly trustsPrivate: boolean;
}

/** One end of a tunnel, for the status page and the metrics. */
export interface LinkState {
  readonly name: string;
  /** The relay's URL, or the address of a connected agent. */
  readonly peer: string;
  readonly up: boolean;
  readonly problem: string | undefined;
}

export function usesTunnel({ agents, tunnel }: { agents: ReadonlyMap<string, string>; tunnel: unknown }): boolean {
  return agents.size > 0 || tunnel !== undefined;
}
