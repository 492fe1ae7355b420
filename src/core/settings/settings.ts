import type { AddressRange } from "../net/addresses.ts";
import type { BanSettings } from "./abuse.ts";
import type { AccountSettings } from "./accounts.ts";
import type { ContainerSettings } from "./containers.ts";
import type { DnsSettings } from "./dns.ts";
import type { ForwardedPort } from "./forwarded-ports.ts";
import type { FileSettings } from "./handlers.ts";
import type { Limits } from "./limits.ts";
import type { RouteRule } from "./routes.ts";
import type { TlsSettings } from "./tls.ts";
import type { TunnelSettings } from "./tunnel.ts";

// A configuration after validation: defaults filled in, paths absolute, and
// hosts in normal form (see net/hosts.ts), perhaps with a leading `*.`.

export interface Settings {
  readonly servers: readonly ServerSettings[];
  /** The file that these came from, which is never served. */
  readonly file: string | undefined;
}

export interface ServerSettings {
  /** The server's key in the file. */
  readonly name: string;
  /** `server_name` */
  readonly title: string;
  /** Undefined means every interface. */
  readonly bind: readonly string[] | undefined;
  /** Whether `.local` names are answered by multicast DNS. */
  readonly mdns: boolean;
  /** 0 means any free port. */
  readonly ports: { readonly open: number; readonly secure: number };
  readonly http3: boolean;
  readonly forwards: readonly ForwardedPort[];
  readonly block: BlockSettings;
  readonly ban: BanSettings | undefined;
  /** There is no `domain_local`, so `localhost` and the machine's own addresses are served from the web root. */
  readonly machineIsLocal: boolean;
  /** More names that count as the machine's own. */
  readonly machineNames: readonly string[];
  /** Older keys first, so that `routes` wins where both speak of the same place. */
  readonly rules: readonly RouteRule[];
  /** Whether a route's guard holds for its folder on other routes too. */
  readonly guardsFolders: boolean;
  readonly webRoot: string;
  readonly webRootIsDefault: boolean;
  readonly storage: string;
  readonly files: FileSettings;
  /** `redirect_internal`: domain, then path or `prefix*`, then target; paths are percent-encoded. */
  readonly rewrites: ReadonlyMap<string, ReadonlyMap<string, string>>;
  /** `http` */
  readonly commands: Readonly<Partial<Record<"POST" | "PUT" | "DELETE", string>>>;
  /** `websocket`: commands by percent-encoded path. */
  readonly socketCommands: ReadonlyMap<string, string>;
  /** `connect.allow`; undefined when CONNECT is off. */
  readonly connectTargets: readonly ConnectTarget[] | undefined;
  readonly tls: TlsSettings;
  readonly dns: DnsSettings | undefined;
  readonly containers: ContainerSettings | undefined;
  readonly accounts: AccountSettings | undefined;
  readonly cors: CorsSettings | undefined;
  readonly trustedProxies: readonly AddressRange[];
  readonly proxyProtocol: boolean;
  readonly limits: Limits;
  /** On a relay: each agent's token, by its name. */
  readonly agents: ReadonlyMap<string, string>;
  /** At home: the relay to dial. */
  readonly tunnel: TunnelSettings | undefined;
  /** The files that secrets were read from, which are never served. */
  readonly secretFiles: readonly string[];
  /** The environment variables that secrets were read from. */
  readonly secretVariables: readonly string[];
}

export interface ConnectTarget {
  readonly host: string;
  readonly port: number;
}

export interface CorsSettings {
  /** As browsers send them, or `*`. */
  readonly origins: readonly string[];
  readonly credentials: boolean;
}

export interface BlockSettings {
  readonly hosts: readonly string[];
  readonly addresses: readonly AddressRange[];
  /** `path` is a prefix of the referrer's path; "" covers the whole host. */
  readonly referrers: readonly { readonly host: string; readonly path: string }[];
}

/** The file's own rules come last, and so win. */
export function withDiscovered(server: ServerSettings, discovered: readonly RouteRule[]): ServerSettings {
  return { ...server, rules: [...discovered, ...server.rules] };
}
