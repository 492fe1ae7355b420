import type { AddressRange } from "../net/addresses.ts";
import type { Limits } from "./limits.ts";
import type { TlsSettings } from "./tls.ts";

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
  /** 0 means any free port. */
  readonly ports: { readonly open: number; readonly secure: number };
  readonly block: BlockSettings;
  /** Undefined means `localhost` and the machine's own addresses. */
  readonly localDomains: readonly string[] | undefined;
  readonly webRoot: string;
  readonly webRootIsDefault: boolean;
  readonly storage: string;
  readonly files: FileSettings;
  /** `redirect_domain`, with each `.secure` entry folded into its domain. */
  readonly proxies: ReadonlyMap<string, ProxySettings>;
  /** `redirect_internal`: domain, then path or `prefix*`, then target; paths are percent-encoded. */
  readonly rewrites: ReadonlyMap<string, ReadonlyMap<string, string>>;
  /** `http` */
  readonly commands: Readonly<Partial<Record<"POST" | "PUT" | "DELETE", string>>>;
  /** `websocket`: commands by percent-encoded path. */
  readonly socketCommands: ReadonlyMap<string, string>;
  /** `connect.allow`; undefined when CONNECT is off. */
  readonly tunnels: readonly TunnelTarget[] | undefined;
  readonly tls: TlsSettings;
  readonly cors: CorsSettings | undefined;
  /** By domain or `*`. */
  readonly auth: ReadonlyMap<string, AuthSettings>;
  /** By domain or `*`, then by name. */
  readonly headers: ReadonlyMap<string, ReadonlyMap<string, string>>;
  readonly trustedProxies: readonly AddressRange[];
  readonly proxyProtocol: boolean;
  readonly limits: Limits;
}

export interface TunnelTarget {
  readonly host: string;
  readonly port: number;
}

export interface CorsSettings {
  /** As browsers send them, or `*`. */
  readonly origins: readonly string[];
  readonly credentials: boolean;
}

export interface AuthSettings {
  /** bcrypt hashes by name. */
  readonly users: ReadonlyMap<string, string> | undefined;
  readonly forward: ForwardAuthSettings | undefined;
  /** `allow_ip` */
  readonly allowed: readonly AddressRange[] | undefined;
}

export interface ForwardAuthSettings {
  readonly service: Target;
  readonly authority: string;
  /** Path and query. */
  readonly target: string;
}

export interface BlockSettings {
  readonly hosts: readonly string[];
  readonly addresses: readonly AddressRange[];
  /** `path` is a prefix of the referrer's path; "" covers the whole host. */
  readonly referrers: readonly { readonly host: string; readonly path: string }[];
}

export interface FileSettings {
  readonly listing: boolean;
  readonly dotfiles: boolean;
  readonly followSymlinks: boolean;
  readonly hide: readonly string[];
  /** A percent-encoded path. */
  readonly fallback: string | undefined;
}

export interface ProxySettings {
  /** The entry without `.secure`. TLS clients use it too unless `secure` is set. */
  readonly open: AppSettings | undefined;
  readonly secure: AppSettings | undefined;
}

export interface AppSettings {
  /** Never empty. Either all are `tls` targets, or none. */
  readonly to: readonly Target[];
  /** Whether `https` targets have their certificate checked. */
  readonly verify: boolean;
  /** The PEM text of the file that `ca` names. */
  readonly ca: string | undefined;
  /** Path and query. */
  readonly health: string | undefined;
}

export type Target =
  /** `pair` is `[host, port]`: it follows the client's scheme. Its host is "" for this machine. */
  | { readonly kind: "pair" | "http" | "https" | "tls"; readonly host: string; readonly port: number }
  | { readonly kind: "unix"; readonly path: string };

/** The key of `auth` and `headers` that stands for all domains. */
export const EVERY_DOMAIN = "*";
