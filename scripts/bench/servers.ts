import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { BINARY, distFolder } from "../tasks/places.js";
import { pinnedDeno } from "../tasks/runtimes.js";
import { freePort, LOOPBACK, needTool, Pinned, SERVER_CORE } from "./processes.ts";

/** Every server gets the same job: the files under `root`, or else everything proxied to `upstream`. */
export interface Job {
  readonly folder: string;
  readonly root: string;
  readonly upstream?: number | undefined;
  readonly core?: string;
  /** For Portico: more keys of its server. */
  readonly config?: object;
  /** For Portico: where its log goes, in place of a file. */
  readonly output?: string;
}

export interface Running {
  readonly name: string;
  readonly process: Pinned;
  readonly open: number;
  readonly secure: number;
}

interface Launch {
  readonly command: string[];
  readonly output?: string;
  readonly env?: NodeJS.ProcessEnv;
}

type Place = Job & { readonly home: string; readonly open: number; readonly secure: number };

function write(place: Place, name: string, text: string): string {
  fs.writeFileSync(path.join(place.home, name), text);
  return path.join(place.home, name);
}

/** Has Portico issue the one certificate that all the servers use, and gives its file. */
function certificate(place: Place): string {
  const [binary, data] = [path.join(distFolder(), BINARY), path.join(place.folder, "data")];
  const listing = execFileSync(binary, ["certificate", "--data", data], { cwd: place.folder, encoding: "utf8" });
  return /^127\.0\.0\.1 +\S+ +(.+)$/m.exec(listing)?.[1] ?? "";
}

function portico(place: Place, program: string[], log = "off"): Launch {
  certificate(place);
  const server = {
    server_name: "Bench",
    bind: LOOPBACK,
    domain_local: place.upstream === undefined ? [LOOPBACK] : [],
    redirect_domain: place.upstream === undefined ? {} : { [LOOPBACK]: `http://${LOOPBACK}:${place.upstream}` },
    ports: { open: place.open, secure: place.secure },
    path: { web_root: place.root },
    ...place.config,
  };
  const config = write(place, "config.json", JSON.stringify({ bench: server }));
  return {
    command: [...program, "--config", config, "--data", path.join(place.folder, "data"), "--log", log],
    output: place.output ?? path.join(place.home, "access.log"),
    env: { DENO_NO_UPDATE_CHECK: "1" },
  };
}

function nginx(place: Place): Launch {
  const { home, upstream } = place;
  const pem = certificate(place);
  const proxy = `proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Host $host;
    proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $connection_upgrade;
    proxy_set_header X-Forwarded-For $remote_addr; proxy_set_header X-Forwarded-Proto $scheme;
    proxy_set_header X-Forwarded-Host $host; proxy_buffers 16 64k; proxy_max_temp_file_size 0;
    proxy_request_buffering off; client_max_body_size 0; client_body_buffer_size 256k;`;
  const config = `daemon off; worker_processes 1; worker_rlimit_nofile 19000; pid ${home}/pid; error_log stderr;
events { worker_connections 4096; }
http {
  access_log off; sendfile on; tcp_nopush on; keepalive_requests 100000000;
  open_file_cache max=12000 inactive=60s;
  ${["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${home}/${name};`).join(" ")}
  ssl_protocols TLSv1.2 TLSv1.3; ssl_session_cache shared:sessions:10m; ssl_certificate ${pem}; ssl_certificate_key ${pem};
  map $http_upgrade $connection_upgrade { default upgrade; "" ""; }
  ${upstream === undefined ? "" : `upstream app { server ${LOOPBACK}:${upstream}; keepalive 128; keepalive_requests 100000000; }`}
  server {
    listen ${LOOPBACK}:${place.open} backlog=4096; listen ${LOOPBACK}:${place.secure} ssl http2 backlog=4096;
    location / { ${upstream === undefined ? `root ${place.root}; autoindex on;` : proxy} }
  }
}`;
  return { command: [needTool("nginx", "nginx-light"), "-e", "stderr", "-c", write(place, "nginx.conf", config)] };
}

function caddy(place: Place): Launch {
  const pem = certificate(place);
  const handler =
    place.upstream === undefined
      ? `root * ${place.root}\nfile_server browse`
      : `reverse_proxy ${LOOPBACK}:${place.upstream} {\ntransport http {\nkeepalive_idle_conns_per_host 128\n}\n}`;
  const config = `{\nadmin off\nauto_https off\nocsp_stapling off\nservers {\nprotocols h1 h2\n}\n}
http://:${place.open} {\nbind ${LOOPBACK}\n${handler}\n}
https://:${place.secure} {\nbind ${LOOPBACK}\ntls ${pem} ${pem}\n${handler}\n}`;
  return {
    command: [needTool("caddy", "caddy"), "run", "--config", write(place, "Caddyfile", config)],
    env: { HOME: place.home, XDG_CONFIG_HOME: place.home, XDG_DATA_HOME: place.home },
  };
}

const binary = (): string[] => [path.join(distFolder(), BINARY)];
const bundle = (): string => path.join(distFolder(), "portico.js");

const SERVERS = {
  Portico: (place) => portico(place, binary()),
  "Portico, log on": (place) => portico(place, binary(), "text"),
  "Portico on Node": (place) => portico(place, [needTool("node", "nodejs"), bundle()]),
  "Portico on Deno": (place) => portico(place, [pinnedDeno(), "run", "-A", bundle()]),
  nginx,
  Caddy: caddy,
} satisfies Record<string, (place: Place) => Launch>;

export type ServerName = keyof typeof SERVERS;

/** Writes the server's files, and gives the function that starts it. */
export async function prepare(name: ServerName, job: Job): Promise<() => Promise<Running>> {
  const home = fs.mkdtempSync(path.join(job.folder, "server-"));
  fs.chmodSync(home, 0o755);
  const [open, secure] = [await freePort(), await freePort()];
  const { command, ...options } = SERVERS[name]({ ...job, home, open, secure });
  return async () => {
    const process = await new Pinned(job.core ?? SERVER_CORE, command, options).listensOn(open, secure);
    return { name, process, open, secure };
  };
}

export async function start(name: ServerName, job: Job): Promise<Running> {
  return (await prepare(name, job))();
}
