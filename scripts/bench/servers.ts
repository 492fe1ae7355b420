import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { BINARY, distFolder } from "../tasks/places.js";
import { pinnedDeno } from "../tasks/runtimes.js";
import type { Job, Launch, Place } from "./job.ts";
import { caddy, h2o, haproxy, nginx, rclone } from "./peers.ts";
import { freePort, LOOPBACK, needTool, Pinned, SERVER_CORE } from "./processes.ts";

export interface Running {
  readonly name: string;
  readonly process: Pinned;
  /** The folder of its configuration. */
  readonly home: string;
  readonly open: number;
  readonly secure: number;
}

/** Has Portico issue the one certificate that all the servers use, and gives its file. */
function certificate(place: Job): string {
  const [binary, data] = [path.join(distFolder(), BINARY), path.join(place.folder, "data")];
  const listing = execFileSync(binary, ["certificate", "--data", data], { cwd: place.folder, encoding: "utf8" });
  return /^127\.0\.0\.1 +\S+ +(.+)$/m.exec(listing)?.[1] ?? "";
}

function portico(place: Place, program: string[], log = "off"): Launch {
  const server = {
    server_name: "Bench",
    bind: LOOPBACK,
    domain_local: place.upstream === undefined ? [LOOPBACK] : [],
    redirect_domain: place.upstream === undefined ? {} : { [LOOPBACK]: `http://${LOOPBACK}:${place.upstream}` },
    ports: { open: place.open, secure: place.secure },
    path: { web_root: place.root },
    ...(place.http3 && { http3: true, domain_local: [LOOPBACK, "localhost"] }),
    ...place.config,
  };
  const config = place.write("config.json", JSON.stringify({ bench: server }));
  return {
    command: [...program, "--config", config, "--data", path.join(place.folder, "data"), "--log", log],
    output: place.output ?? path.join(place.home, "access.log"),
    env: { DENO_NO_UPDATE_CHECK: "1" },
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
  h2o,
  HAProxy: haproxy,
  rclone,
} satisfies Record<string, (place: Place) => Launch>;

export type ServerName = keyof typeof SERVERS;

/** Writes the server's files, and gives the function that starts it. */
export async function prepare(name: ServerName, job: Job): Promise<() => Promise<Running>> {
  const home = fs.mkdtempSync(path.join(job.folder, "server-"));
  fs.chmodSync(home, 0o755);
  const [open, secure] = [await freePort(), await freePort()];
  const write = (file: string, text: string): string => {
    fs.writeFileSync(path.join(home, file), text);
    return path.join(home, file);
  };
  const place = { ...job, home, open, secure, write, pem: certificate(job) };
  const { command, ports = [open, secure], ...options } = SERVERS[name](place);
  return async () => {
    const process = await new Pinned(job.core ?? SERVER_CORE, command, options).listensOn(...ports);
    return { name, process, open, secure, home };
  };
}

export async function start(name: ServerName, job: Job): Promise<Running> {
  return (await prepare(name, job))();
}

/** `samples` are those of `servers`, in order. */
export function toBestPeer(
  perCpu: number,
  servers: readonly Running[],
  samples: readonly { perCpu: number }[],
): number {
  return (
    perCpu /
    Math.max(...samples.flatMap((sample, at) => (servers[at]?.name.startsWith("Portico") ? [] : sample.perCpu)))
  );
}
