// The other servers, each set up to do a job as well as it can.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { ROOT } from "../tasks/places.js";
import type { Launch, Place } from "./job.ts";
import { LOOPBACK, needTool } from "./processes.ts";

const CONDA_PREFIX = path.join(ROOT, "node_modules/.cache/bench-peers");

/** Debian's nginx and Caddy are years old, so conda-forge's are taken where there is micromamba to fetch them. */
function current(name: "nginx" | "caddy"): string {
  const [program, micromamba] = [path.join(CONDA_PREFIX, "bin", name), Bun.which("micromamba")];
  const flags = ["--quiet", "--yes", "--prefix", CONDA_PREFIX, "--override-channels", "--channel", "conda-forge"];
  if (micromamba !== null && !fs.existsSync(program)) execFileSync(micromamba, ["create", ...flags, "nginx", "caddy"]);
  return fs.existsSync(program) ? program : needTool(name, name === "nginx" ? "nginx-light" : name);
}

export function peerVersions(): string {
  const commands = {
    nginx: [current("nginx"), "-v"],
    Caddy: [current("caddy"), "version"],
    h2o: [needTool("h2o", "h2o"), "-v"],
    HAProxy: [needTool("haproxy", "haproxy"), "-v"],
    rclone: [needTool("rclone", "rclone"), "version"],
  };
  const versions = Object.entries(commands).map(([name, command]) => {
    const { stdout, stderr } = Bun.spawnSync(command);
    return `${name} ${/\d+\.\d+/.exec(`${stdout}${stderr}`)?.[0]}`;
  });
  return versions.join(", ");
}

export function nginx(place: Place): Launch {
  const { home, upstream, pem } = place;
  const proxy = `proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Host $host;
    proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $connection_upgrade;
    proxy_set_header X-Forwarded-For $remote_addr; proxy_set_header X-Forwarded-Proto $scheme;
    proxy_set_header X-Forwarded-Host $host; proxy_buffers 16 64k; proxy_max_temp_file_size 0;
    proxy_request_buffering off; client_max_body_size 0; client_body_buffer_size 256k;`;
  const config = `daemon off; worker_processes 1; worker_rlimit_nofile 19000; pid ${home}/pid; error_log stderr;
${process.getuid?.() === 0 ? "user nobody nogroup;" : ""}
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
  return { command: [current("nginx"), "-e", "stderr", "-c", place.write("nginx.conf", config)] };
}

export function caddy(place: Place): Launch {
  const { pem } = place;
  const handler =
    place.upstream === undefined
      ? `root * ${place.root}\nfile_server browse`
      : `reverse_proxy ${LOOPBACK}:${place.upstream} {\ntransport http {\nkeepalive_idle_conns_per_host 128\n}\n}`;
  const config = `{\nadmin off\nauto_https off\nocsp_stapling off\nservers {\nprotocols h1 h2${place.http3 ? " h3" : ""}\n}\n}
http://:${place.open} {\nbind ${LOOPBACK}\n${handler}\n}
https://:${place.secure} {\nbind ${LOOPBACK}\ntls ${pem} ${pem}\n${handler}\n}`;
  return {
    command: [current("caddy"), "run", "--config", place.write("Caddyfile", config)],
    env: { HOME: place.home, XDG_CONFIG_HOME: place.home, XDG_DATA_HOME: place.home },
  };
}

/** It serves files only. */
export function h2o({ root, open, secure, pem, write }: Place): Launch {
  const config = `num-threads: 1
max-connections: 4096
${process.getuid?.() === 0 ? "user: nobody" : ""}
listen: { host: ${LOOPBACK}, port: ${open} }
listen:
  host: ${LOOPBACK}
  port: ${secure}
  ssl: { certificate-file: ${pem}, key-file: ${pem}, ocsp-update-interval: 0 }
hosts: { default: { paths: { "/": { file.dir: ${root} } } } }`;
  return { command: [needTool("h2o", "h2o"), "-c", write("h2o.conf", `${config}\n`)] };
}

/** It proxies only. */
export function haproxy({ upstream, open, secure, pem, write }: Place): Launch {
  const config = `global
  nbthread 1
  maxconn 4096
defaults
  mode http
  timeout connect 5s
  timeout client 60s
  timeout server 60s
listen app
  bind ${LOOPBACK}:${open}
  bind ${LOOPBACK}:${secure} ssl crt ${pem} alpn h2,http/1.1
  option forwardfor
  http-reuse always
  server app ${LOOPBACK}:${upstream}
`;
  return { command: [needTool("haproxy", "haproxy"), "-db", "-f", write("haproxy.cfg", config)] };
}

/** It takes uploads, on the open port alone. */
export function rclone({ root, open, write }: Place): Launch {
  const flags = ["--addr", `${LOOPBACK}:${open}`, "--config", write("rclone.conf", "")];
  return { command: [needTool("rclone", "rclone"), "serve", "webdav", root, ...flags], ports: [open] };
}
