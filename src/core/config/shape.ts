// Written by `npm run schema` from schema.ts.

export type ServerConfig = {
  /** For each host, or host and path, what answers there. The longest path wins. */
  readonly routes?: Readonly<Record<string, {
    /** The app: a port, host:port or URL (http://, https://, h2c://, tls://, agent:// or unix:), or a list of them to balance over. */
    readonly to?: string | number | ReadonlyArray<string | number | null>;
    /** A path that answers with a status under 400 while the app is fit for requests. */
    readonly health?: string;
    /** Check the certificate of an https:// app. Default: true. */
    readonly verify?: boolean | string;
    /** A PEM file of roots to trust in place of the system's. */
    readonly ca?: string;
    /** A folder or a file to serve, mounted at the route's path. With `to`, the app gets what is no file. */
    readonly root?: string;
    /** With `root`: where php-fpm listens, such as "unix:/run/php/php-fpm.sock". */
    readonly php?: {
      /** Where php-fpm listens. */
      readonly address: string | number;
      /** More FastCGI variables, which replace Portico's own. */
      readonly params?: Readonly<Record<string, string | number | boolean>>;
      /** Globs for the only files that may run, from the root. Other paths go to /index.php. */
      readonly scripts?: string | ReadonlyArray<string>;
    } | string | number;
    /** A URL or path to send clients to. The rest of the path and the query are kept. */
    readonly redirect?: string;
    /** With `redirect`: 301, 302, 307 or 308. Default: 308. */
    readonly status?: number | string;
    /** A fixed answer. */
    readonly respond?: {
      /** Default: 200. */
      readonly status?: number | string;
      /** Sent as text/plain, unless `headers` sets a Content-Type. Default: none. */
      readonly body?: string;
    };
    /** Response headers; null removes one. */
    readonly headers?: Readonly<Record<string, string | number | null>>;
    /** How often one client address may ask; more gets 429. {} lifts the rate around it. */
    readonly rate?: {
      /** How many requests one client address may send. */
      readonly requests?: number | string;
      /** In how many seconds. */
      readonly seconds?: number | string;
    };
    /** Who may use the route, in place of the rules around it. {} opens it to all. */
    readonly auth?: {
      /** Who of `accounts` may enter: names, and groups such as "@family". */
      readonly allow?: ReadonlyArray<string>;
      /** Names with their bcrypt hashes, from `portico hash-password`. */
      readonly users?: Readonly<Record<string, string>>;
      /** With `users`: browsers sign in through a form, and get a session cookie. Default: false. */
      readonly page?: boolean | string;
      /** Browsers sign in at an OpenID Connect provider, such as Pocket ID or Authelia. */
      readonly oidc?: {
        /** The provider's issuer URL. */
        readonly issuer: string;
        /** Portico's ID at the provider. */
        readonly client_id: string;
        /** Its secret. A public client has none. */
        readonly client_secret?: {
          /** A file that holds it, and is never served. */
          readonly file?: string;
          /** An environment variable that holds it. */
          readonly env?: string;
        } | string | number | boolean;
        /** Who is let in. One match is enough. */
        readonly allow: {
          /** Addresses, which count only if the provider has verified them. */
          readonly emails?: ReadonlyArray<string>;
          /** Names in the provider's `groups` claim. */
          readonly groups?: ReadonlyArray<string>;
          /** Values of the `sub` claim, which never changes for a user. */
          readonly subjects?: ReadonlyArray<string>;
        };
        /** Take addresses that the provider does not mark as verified. Default: false. */
        readonly trust_emails?: boolean | string;
        /** The claim that holds the groups. Default: groups. */
        readonly groups_claim?: string;
        /** A PEM file of roots to trust for the provider, in place of the system's. */
        readonly ca?: string;
      };
      /** A PEM file of roots. Clients need a certificate from one of them. */
      readonly client_ca?: string;
      /** A service to ask about each request, such as Authelia or oauth2-proxy. */
      readonly forward?: string;
      /** With `forward`: more headers to take from the service's answer to the app. */
      readonly copy_headers?: ReadonlyArray<string>;
      /** With `forward`: where a bare 401 sends a browser. It gets `rd=` with the URL that was asked for. */
      readonly sign_in?: string;
      /** The only client addresses and CIDR ranges that are let in. */
      readonly allow_ip?: ReadonlyArray<string>;
      /** Client addresses and CIDR ranges that need not sign in. They get no user name. */
      readonly bypass_ip?: ReadonlyArray<string>;
    };
    /** Limits for this route, in place of the server's. */
    readonly limits?: {
      /** The largest request body. Default: no bound. */
      readonly body_bytes?: number | string;
      /** Time for an app to begin its answer. Default: 300. */
      readonly upstream_seconds?: number | string;
      /** Time that a client may neither send the body it owes nor read. Default: 300. */
      readonly stall_seconds?: number | string;
    };
    /** Headers for the app, Host among them; null removes one. */
    readonly request_headers?: Readonly<Record<string, string | number | null>>;
    /** The app does not see the route's path. Default: false. */
    readonly strip?: boolean | string;
    /** How the root is served, laid over the server's `files`. */
    readonly files?: {
      /** List a folder that has no index.html. Default: true, but false with `php`. */
      readonly listing?: boolean | string;
      /** Serve about.html at /about. Default: true, but false with `write`. */
      readonly clean_urls?: boolean | string;
      /** Allow uploads and WebDAV writes. "add" never replaces or removes; "drop" also shows nothing. Default: false. */
      readonly write?: boolean | string;
      /** The names and @groups that may write. Default: all who may enter. */
      readonly writers?: ReadonlyArray<string>;
      /** Those who have signed in can make links for others. Default: false. */
      readonly links?: boolean | string;
      /** Keep what any client deletes or replaces for 30 days; false keeps nothing. Default: only what the page does. */
      readonly trash?: boolean | string;
      /** Serve names that start with a dot. Default: false. */
      readonly dotfiles?: boolean | string;
      /** Follow links that leave the web root. Default: false. */
      readonly follow_symlinks?: boolean | string;
      /** Globs for what is neither served nor listed. One with no slash holds at any depth. */
      readonly hide?: ReadonlyArray<string>;
      /** The file to serve for unknown page URLs, such as a single-page app's /index.html. */
      readonly fallback?: string;
    };
    /** Compress the answers of the app or of PHP. Default: false. */
    readonly compress?: boolean | string;
    /** Cases by path, method, header or query. The first that matches is laid over the route. */
    readonly when?: ReadonlyArray<{
      /** A glob for the whole path, or a list of them, such as "/**\/*.{css,js}". */
      readonly path?: string | ReadonlyArray<string>;
      /** A method, or a list of them. GET includes HEAD. */
      readonly method?: string | ReadonlyArray<string>;
      /** Patterns that headers must all match. "*" is any text. */
      readonly header?: Readonly<Record<string, string | number>>;
      /** Patterns that parameters must all match. "*" is any text. */
      readonly query?: Readonly<Record<string, string | number>>;
      /** The app: a port, host:port or URL (http://, https://, h2c://, tls://, agent:// or unix:), or a list of them to balance over. */
      readonly to?: string | number | ReadonlyArray<string | number | null>;
      /** A path that answers with a status under 400 while the app is fit for requests. */
      readonly health?: string;
      /** Check the certificate of an https:// app. Default: true. */
      readonly verify?: boolean | string;
      /** A PEM file of roots to trust in place of the system's. */
      readonly ca?: string;
      /** A folder or a file to serve, mounted at the route's path. With `to`, the app gets what is no file. */
      readonly root?: string;
      /** With `root`: where php-fpm listens, such as "unix:/run/php/php-fpm.sock". */
      readonly php?: {
        /** Where php-fpm listens. */
        readonly address: string | number;
        /** More FastCGI variables, which replace Portico's own. */
        readonly params?: Readonly<Record<string, string | number | boolean>>;
        /** Globs for the only files that may run, from the root. Other paths go to /index.php. */
        readonly scripts?: string | ReadonlyArray<string>;
      } | string | number;
      /** A URL or path to send clients to. The rest of the path and the query are kept. */
      readonly redirect?: string;
      /** With `redirect`: 301, 302, 307 or 308. Default: 308. */
      readonly status?: number | string;
      /** A fixed answer. */
      readonly respond?: {
        /** Default: 200. */
        readonly status?: number | string;
        /** Sent as text/plain, unless `headers` sets a Content-Type. Default: none. */
        readonly body?: string;
      };
      /** Response headers; null removes one. */
      readonly headers?: Readonly<Record<string, string | number | null>>;
      /** Limits for this route, in place of the server's. */
      readonly limits?: {
        /** The largest request body. Default: no bound. */
        readonly body_bytes?: number | string;
        /** Time for an app to begin its answer. Default: 300. */
        readonly upstream_seconds?: number | string;
        /** Time that a client may neither send the body it owes nor read. Default: 300. */
        readonly stall_seconds?: number | string;
      };
      /** Headers for the app, Host among them; null removes one. */
      readonly request_headers?: Readonly<Record<string, string | number | null>>;
      /** The app does not see the route's path. Default: false. */
      readonly strip?: boolean | string;
      /** How the root is served, laid over the server's `files`. */
      readonly files?: {
        /** List a folder that has no index.html. Default: true, but false with `php`. */
        readonly listing?: boolean | string;
        /** Serve about.html at /about. Default: true, but false with `write`. */
        readonly clean_urls?: boolean | string;
        /** Allow uploads and WebDAV writes. "add" never replaces or removes; "drop" also shows nothing. Default: false. */
        readonly write?: boolean | string;
        /** The names and @groups that may write. Default: all who may enter. */
        readonly writers?: ReadonlyArray<string>;
        /** Those who have signed in can make links for others. Default: false. */
        readonly links?: boolean | string;
        /** Keep what any client deletes or replaces for 30 days; false keeps nothing. Default: only what the page does. */
        readonly trash?: boolean | string;
        /** Serve names that start with a dot. Default: false. */
        readonly dotfiles?: boolean | string;
        /** Follow links that leave the web root. Default: false. */
        readonly follow_symlinks?: boolean | string;
        /** Globs for what is neither served nor listed. One with no slash holds at any depth. */
        readonly hide?: ReadonlyArray<string>;
        /** The file to serve for unknown page URLs, such as a single-page app's /index.html. */
        readonly fallback?: string;
      };
      /** Compress the answers of the app or of PHP. Default: false. */
      readonly compress?: boolean | string;
    }>;
  } | string | number | ReadonlyArray<string | number | null>>>;
  /** The server's name, for people to read. Default: its key. */
  readonly server_name?: string;
  /** The ports to listen on. Default: 8080 and 8443. */
  readonly ports?: {
    /** The port for HTTP and WS. 0 takes any free port. */
    readonly open: number | string;
    /** The port for HTTPS and WSS. It may be the same as `open`. */
    readonly secure: number | string;
  };
  /** The address or addresses to listen on. Default: every interface. */
  readonly bind?: string | ReadonlyArray<string>;
  /** Experimental: HTTP/3 on the UDP port of `ports.secure`, in the binary. Default: false. */
  readonly http3?: boolean | string;
  /** TCP ports, and UDP ones such as "51820/udp", each passed on to an address. */
  readonly forward_ports?: Readonly<Record<string, {
    /** A port, host:port, unix:PATH or agent://NAME, or a list of them to balance over. */
    readonly to: string | number | ReadonlyArray<string | number | null>;
    /** The only client addresses and CIDR ranges that are let in. */
    readonly allow_ip?: ReadonlyArray<string>;
  } | string | number | ReadonlyArray<string | number | null>>>;
  /** Answer for the routes' .local names by multicast DNS. Default: true. */
  readonly mdns?: boolean | string;
  /** Names and addresses that are served from the web root. Default: localhost and this machine's addresses. */
  readonly domain_local?: ReadonlyArray<string>;
  /** Folders. A relative path starts at this file's folder, and ~ is your home. */
  readonly path?: {
    /** The folder to serve. Default: lib/assets/<server> beside this file. */
    readonly web_root?: string;
    /** The folder to write to. Default: lib/assets/<server> beside this file. */
    readonly storage?: string;
  };
  /** How the web root is served. */
  readonly files?: {
    /** List a folder that has no index.html. Default: true, but false with `php`. */
    readonly listing?: boolean | string;
    /** Serve about.html at /about. Default: true, but false with `write`. */
    readonly clean_urls?: boolean | string;
    /** Allow uploads and WebDAV writes. "add" never replaces or removes; "drop" also shows nothing. Default: false. */
    readonly write?: boolean | string;
    /** The names and @groups that may write. Default: all who may enter. */
    readonly writers?: ReadonlyArray<string>;
    /** Those who have signed in can make links for others. Default: false. */
    readonly links?: boolean | string;
    /** Keep what any client deletes or replaces for 30 days; false keeps nothing. Default: only what the page does. */
    readonly trash?: boolean | string;
    /** Serve names that start with a dot. Default: false. */
    readonly dotfiles?: boolean | string;
    /** Follow links that leave the web root. Default: false. */
    readonly follow_symlinks?: boolean | string;
    /** Globs for what is neither served nor listed. One with no slash holds at any depth. */
    readonly hide?: ReadonlyArray<string>;
    /** The file to serve for unknown page URLs, such as a single-page app's /index.html. */
    readonly fallback?: string;
  };
  /** Domains to proxy, each with its app. `<domain>.secure` names another app for TLS clients. */
  readonly redirect_domain?: Readonly<Record<string, readonly [string | null, number | string] | string | number | {
    /** The app: a port, host:port or URL (http://, https://, h2c://, tls://, agent:// or unix:), or a list of them to balance over. */
    readonly to: string | number | ReadonlyArray<string | number | null>;
    /** A path that answers with a status under 400 while the app is fit for requests. */
    readonly health?: string;
    /** Check the certificate of an https:// app. Default: true. */
    readonly verify?: boolean | string;
    /** A PEM file of roots to trust in place of the system's. */
    readonly ca?: string;
  }>>;
  /** For each domain, a path or `prefix*` and the path that is served in its place. */
  readonly redirect_internal?: Readonly<Record<string, Readonly<Record<string, string>>>>;
  /** Requests to drop without an answer. */
  readonly block_list?: {
    /** Requested hosts. */
    readonly host?: ReadonlyArray<string>;
    /** Client addresses and CIDR ranges. */
    readonly ip?: ReadonlyArray<string>;
    /** Referring hosts, or URLs that the referrer starts with. */
    readonly referrer?: ReadonlyArray<string>;
  };
  /** Drops an address that keeps giving wrong passwords or tokens, or asking for unlisted hosts. */
  readonly ban?: {
    /** How many failures within ten minutes earn a ban. Default: 10. */
    readonly failures?: number | string;
    /** The length of a first ban. Each further one doubles. Default: 600. */
    readonly seconds?: number | string;
    /** Addresses and ranges that are never banned. Default: loopback and private ranges. */
    readonly ignore?: ReadonlyArray<string>;
  };
  /** Commands for methods on local domains. A method with none gets 403. */
  readonly http?: {
    /** The shell command for POST. */
    readonly post?: string;
    /** The shell command for PUT. */
    readonly put?: string;
    /** The shell command for DELETE. */
    readonly delete?: string;
  };
  /** For each path, a shell command to start for each WebSocket. */
  readonly websocket?: Readonly<Record<string, string>>;
  /** Turns CONNECT on. */
  readonly connect?: {
    /** The targets that a tunnel may reach, such as "*.example.test:443". */
    readonly allow: ReadonlyArray<string>;
  };
  /** Certificates other than the local authority's, and the redirect to HTTPS. */
  readonly tls?: {
    /** Send plain requests to HTTPS. Default: false. */
    readonly redirect?: boolean | string;
    /** Your own certificates, each used for the names in it. */
    readonly certificates?: ReadonlyArray<{
      /** A PEM file with the certificate, then the rest of its chain. */
      readonly cert: string;
      /** A PEM file with its RSA or EC key, not encrypted. */
      readonly key: string;
    }>;
    /** Certificates from Let's Encrypt or another ACME authority. Using it accepts the authority's terms. */
    readonly acme?: {
      /** The names to get certificates for. Default: every routed name that can have one. */
      readonly domains?: ReadonlyArray<string>;
      /** The account's contact, which some authorities require. Let's Encrypt sends no expiry mail. */
      readonly email?: string;
      /** The authority's directory URL. Default: Let's Encrypt. */
      readonly directory?: string;
      /** A PEM file of roots to trust for the directory, in place of the system's. */
      readonly ca?: string;
      /** The kind of certificate to order, by the authority's name for it. Default: its own choice. */
      readonly profile?: string;
      /** An external account binding, for an authority that serves only its own customers. */
      readonly eab?: {
        /** The key ID that the authority gave you. */
        readonly kid: string;
        /** The HMAC key that came with it, in base64url. */
        readonly key: {
          /** A file that holds it, and is never served. */
          readonly file?: string;
          /** An environment variable that holds it. */
          readonly env?: string;
        } | string | number | boolean;
      };
      /** A shell command that sets and removes TXT records. With it, DNS-01 replaces HTTP-01 and TLS-ALPN-01. */
      readonly dns_command?: string;
    };
  };
  /** Your DNS provider. ACME proves names through it, and it can keep their addresses right. */
  readonly dns?: {
    /** Who runs your DNS: cloudflare, duckdns, porkbun, desec, hetzner, digitalocean, rfc2136. */
    readonly provider: string;
    /** The provider's API token. For porkbun, the secret API key; for rfc2136, the TSIG secret. */
    readonly token: {
      /** A file that holds it, and is never served. */
      readonly file?: string;
      /** An environment variable that holds it. */
      readonly env?: string;
    } | string | number | boolean;
    /** Names to keep pointed at "local", "public" or an address. */
    readonly publish?: Readonly<Record<string, string>>;
    /** A URL that answers with the "public" address as text. Default: icanhazip.com. */
    readonly address_from?: string;
    /** For porkbun: the API key. */
    readonly api_key?: {
      /** A file that holds it, and is never served. */
      readonly file?: string;
      /** An environment variable that holds it. */
      readonly env?: string;
    } | string | number | boolean;
    /** For rfc2136: the DNS server that takes updates, as host or host:port. */
    readonly server?: string;
    /** For rfc2136: the TSIG key's name. */
    readonly key_name?: string;
    /** For rfc2136: the TSIG key's algorithm. Default: hmac-sha256. */
    readonly algorithm?: string;
  };
  /** People and groups, with one sign-in for every route that has `auth.allow`. */
  readonly accounts?: {
    /** Where people sign in. It needs no route. */
    readonly host: string;
    /** Each person's name, with their groups. `portico invite NAME` lets one in. */
    readonly users?: Readonly<Record<string, ReadonlyArray<string>>>;
    /** Who may use the admin page and the status page. */
    readonly admins?: ReadonlyArray<string>;
    /** Demand a passkey, or a code beside the password. Default: false. */
    readonly second_factor?: boolean | string;
    /** An OpenID Connect provider that signs people in. */
    readonly oidc?: {
      /** The provider's issuer URL. */
      readonly issuer: string;
      /** Portico's ID at the provider. */
      readonly client_id: string;
      /** Its secret. A public client has none. */
      readonly client_secret?: {
        /** A file that holds it, and is never served. */
        readonly file?: string;
        /** An environment variable that holds it. */
        readonly env?: string;
      } | string | number | boolean;
      /** Who may sign in. Default: all whom the provider knows. */
      readonly allow?: {
        /** Addresses, which count only if the provider has verified them. */
        readonly emails?: ReadonlyArray<string>;
        /** Names in the provider's `groups` claim. */
        readonly groups?: ReadonlyArray<string>;
        /** Values of the `sub` claim, which never changes for a user. */
        readonly subjects?: ReadonlyArray<string>;
      };
      /** Take addresses that the provider does not mark as verified. Default: false. */
      readonly trust_emails?: boolean | string;
      /** The claim that holds the groups. Default: groups. */
      readonly groups_claim?: string;
      /** A PEM file of roots to trust for the provider, in place of the system's. */
      readonly ca?: string;
    };
  };
  /** Routes for Docker's or Podman's containers, by their labels. */
  readonly containers?: {
    /** Each container with the label portico.enable=true gets a name under this one. */
    readonly domain: string;
    /** Docker's or Podman's API. Default: DOCKER_HOST, or else their usual sockets. */
    readonly engine?: string;
    /** The network to reach containers on, if they have several. */
    readonly network?: string;
    /** Read Traefik's labels too. Default: false. */
    readonly traefik?: boolean | string;
  };
  /** What pages from other origins may do. */
  readonly cors?: {
    /** Origins whose pages may use local domains. "*" lets any page read files. */
    readonly origins: ReadonlyArray<string>;
    /** Let those pages send cookies and sign-ins. Default: false. */
    readonly credentials?: boolean | string;
  };
  /** Who may use each domain. "*" is for those that have no entry, and for CONNECT. */
  readonly auth?: Readonly<Record<string, {
    /** Who of `accounts` may enter: names, and groups such as "@family". */
    readonly allow?: ReadonlyArray<string>;
    /** Names with their bcrypt hashes, from `portico hash-password`. */
    readonly users?: Readonly<Record<string, string>>;
    /** With `users`: browsers sign in through a form, and get a session cookie. Default: false. */
    readonly page?: boolean | string;
    /** Browsers sign in at an OpenID Connect provider, such as Pocket ID or Authelia. */
    readonly oidc?: {
      /** The provider's issuer URL. */
      readonly issuer: string;
      /** Portico's ID at the provider. */
      readonly client_id: string;
      /** Its secret. A public client has none. */
      readonly client_secret?: {
        /** A file that holds it, and is never served. */
        readonly file?: string;
        /** An environment variable that holds it. */
        readonly env?: string;
      } | string | number | boolean;
      /** Who is let in. One match is enough. */
      readonly allow: {
        /** Addresses, which count only if the provider has verified them. */
        readonly emails?: ReadonlyArray<string>;
        /** Names in the provider's `groups` claim. */
        readonly groups?: ReadonlyArray<string>;
        /** Values of the `sub` claim, which never changes for a user. */
        readonly subjects?: ReadonlyArray<string>;
      };
      /** Take addresses that the provider does not mark as verified. Default: false. */
      readonly trust_emails?: boolean | string;
      /** The claim that holds the groups. Default: groups. */
      readonly groups_claim?: string;
      /** A PEM file of roots to trust for the provider, in place of the system's. */
      readonly ca?: string;
    };
    /** A PEM file of roots. Clients need a certificate from one of them. */
    readonly client_ca?: string;
    /** A service to ask about each request, such as Authelia or oauth2-proxy. */
    readonly forward?: string;
    /** With `forward`: more headers to take from the service's answer to the app. */
    readonly copy_headers?: ReadonlyArray<string>;
    /** With `forward`: where a bare 401 sends a browser. It gets `rd=` with the URL that was asked for. */
    readonly sign_in?: string;
    /** The only client addresses and CIDR ranges that are let in. */
    readonly allow_ip?: ReadonlyArray<string>;
    /** Client addresses and CIDR ranges that need not sign in. They get no user name. */
    readonly bypass_ip?: ReadonlyArray<string>;
  }>>;
  /** Response headers for each domain, or "*" for all. */
  readonly headers?: Readonly<Record<string, Readonly<Record<string, string | number | null>>>>;
  /** Peers whose X-Forwarded-* headers are believed. */
  readonly trusted_proxies?: ReadonlyArray<string>;
  /** Trusted peers open each connection with a PROXY header. Default: false. */
  readonly proxy_protocol?: boolean | string;
  /** On a relay: the homes that may dial in. A route leads to one by agent://NAME. */
  readonly agents?: Readonly<Record<string, {
    /** The secret that both sides share: at least 16 characters, as from `openssl rand -hex 32`. */
    readonly token: {
      /** A file that holds it, and is never served. */
      readonly file?: string;
      /** An environment variable that holds it. */
      readonly env?: string;
    } | string | number | boolean;
  }>>;
  /** At home: the relay to dial, which then passes its visitors here. */
  readonly tunnel?: {
    /** The relay, such as "wss://relay.example". */
    readonly to: string;
    /** This home's name in the relay's "agents". */
    readonly name: string;
    /** The secret that both sides share: at least 16 characters, as from `openssl rand -hex 32`. */
    readonly token: {
      /** A file that holds it, and is never served. */
      readonly file?: string;
      /** An environment variable that holds it. */
      readonly env?: string;
    } | string | number | boolean;
    /** A PEM file of roots to trust for the relay, in place of the system's. */
    readonly ca?: string;
    /** A private address that the relay reports counts as one of this network. Default: false. */
    readonly trust_private?: boolean | string;
  };
  /** Sizes, counts and timeouts. */
  readonly limits?: {
    /** The largest request head. Default: 65536. */
    readonly head_bytes?: number | string;
    /** The largest request body. Default: no bound. */
    readonly body_bytes?: number | string;
    /** Time to finish a TLS handshake or a request head. Default: 30. */
    readonly head_seconds?: number | string;
    /** Time that a connection may wait between requests. Default: 75. */
    readonly idle_seconds?: number | string;
    /** Time that a client may neither send the body it owes nor read. Default: 300. */
    readonly stall_seconds?: number | string;
    /** Time to reach an app. Default: 10. */
    readonly connect_seconds?: number | string;
    /** Time for an app to begin its answer. Default: 300. */
    readonly upstream_seconds?: number | string;
    /** Time that requests get to finish at a stop. Default: 8. */
    readonly stop_seconds?: number | string;
    /** Connections open at once, in each worker. Default: 20000. */
    readonly connections?: number | string;
    /** Connections open at once from one client address, in each worker. Default: no bound. */
    readonly connections_per_address?: number | string;
    /** Commands running at once, in each worker. Default: 32. */
    readonly commands?: number | string;
    /** Time that a command may run. Default: 3600. */
    readonly command_seconds?: number | string;
    /** The largest WebSocket message, declared, assembled or inflated. Default: 16777216. */
    readonly message_bytes?: number | string;
    /** What may wait for a WebSocket's peer before it is closed. Default: 16777216. */
    readonly socket_buffer_bytes?: number | string;
    /** Requests in flight on one WebSocket. Default: 128. */
    readonly socket_requests?: number | string;
    /** Silence after which a WebSocket is pinged, and the time to answer. Default: 20. */
    readonly ping_seconds?: number | string;
    /** Requests in flight on one HTTP/2 connection. Default: 128. */
    readonly streams?: number | string;
    /** Searches that run at once, and as many plain listings. Default: 4. */
    readonly searches?: number | string;
    /** Entries that one listing, search or ZIP may walk. Default: 500000. */
    readonly search_entries?: number | string;
    /** Time that one listing or search may take. Default: 15. */
    readonly search_seconds?: number | string;
    /** The largest file that may be written to a root. Default: no bound. */
    readonly upload_bytes?: number | string;
    /** ZIP downloads at once. Default: 16. */
    readonly zips?: number | string;
    /** Folders watched at once for live pages. Default: 1000. */
    readonly watchers?: number | string;
  };
};

/** Servers by name. Only `$schema` may be a string. */
export type Config = Readonly<Record<string, ServerConfig>> | ({ $schema: string } & Record<string, ServerConfig | string>);
