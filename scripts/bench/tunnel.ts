import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import net from "node:net";
import os from "node:os";
import path from "node:path";
import { alternate, type Bench, figure, median, printHeader, printRow } from "./bench.ts";
import { freePort, LOOPBACK, needTool, Pinned, runLoad, SERVER_CORE } from "./processes.ts";
import { start } from "./servers.ts";

const HOST = "home.test";
const SIZES = { small: 1024, large: 64 << 20 };
const ONE_WAY_DELAY_MS = 25;
/** ssh shares packets among visitors, which the tunnel does not, so this only guards against getting worse. */
const KEPT_GUARD = 0.65;

const CASES = [
  { name: "64 MiB file", file: "large", flags: ["-c4"] },
  { name: "1 KiB, kept connections", file: "small", flags: ["-c64"] },
  { name: "1 KiB, new connections", file: "small", flags: ["-c16", "-H", "Connection: close"] },
] as const;

/** A way to a Portico at home, by the ports that visitors use. */
interface Way {
  readonly name: string;
  readonly open: number;
  readonly secure: number;
  /** Both ends, and the server at home. */
  readonly processes: readonly Pinned[];
}

/** Takes the port that home would dial, and gives the one to dial in its place. */
type Detour = (port: number) => Promise<number>;

async function throughPortico(folder: string, root: string, detour: Detour): Promise<Way> {
  const token = randomBytes(16).toString("hex");
  const relay = await start("Portico", {
    folder,
    root,
    config: { agents: { home: { token } }, routes: { [HOST]: "agent://home" } },
  });
  const tunnel = {
    to: `wss://${LOOPBACK}:${await detour(relay.secure)}`,
    name: "home",
    token,
    ca: path.join(folder, "data/ca/root.crt"),
  };
  const home = await start("Portico", { folder, root, config: { domain_local: [HOST], tunnel } });
  return { ...relay, processes: [relay.process, home.process] };
}

async function throughSsh(folder: string, root: string, detour: Detour): Promise<Way> {
  const key = path.join(fs.mkdtempSync(path.join(folder, "ssh-")), "key");
  const [port, open, secure] = [await freePort(), await freePort(), await freePort()];
  const options = (values: object): string[] => Object.entries(values).map(([name, value]) => `-o${name}=${value}`);
  execFileSync(needTool("ssh-keygen", "openssh-client"), ["-q", "-t", "ed25519", "-N", "", "-f", key]);
  if (process.getuid?.() === 0) fs.mkdirSync("/run/sshd", { recursive: true });
  const serverOptions = {
    ListenAddress: `${LOOPBACK}:${port}`,
    HostKey: key,
    AuthorizedKeysFile: `${key}.pub`,
    StrictModes: "no",
    PidFile: "none",
  };
  const sshd = new Pinned(SERVER_CORE, [
    needTool("sshd", "openssh-server"),
    "-De",
    "-f/dev/null",
    ...options(serverOptions),
  ]);
  await sshd.listensOn(port);
  const home = await start("Portico", { folder, root, config: { domain_local: [HOST] } });
  const forwards = [
    `-R${LOOPBACK}:${open}:${LOOPBACK}:${home.open}`,
    `-R${LOOPBACK}:${secure}:${LOOPBACK}:${home.secure}`,
  ];
  const clientOptions = {
    StrictHostKeyChecking: "no",
    UserKnownHostsFile: "/dev/null",
    IdentityFile: key,
    Port: await detour(port),
  };
  const command = [needTool("ssh", "openssh-client"), "-N", "-F/dev/null", ...options(clientOptions), ...forwards];
  const ssh = await new Pinned(SERVER_CORE, [...command, `${os.userInfo().username}@${LOOPBACK}`]).listensOn(
    open,
    secure,
  );
  return { name: "ssh -R", open, secure, processes: [ssh, sshd, home.process] };
}

/** Opens both ways for `use`, once each has answered. */
async function withWays(
  bench: Bench,
  root: string,
  detour: Detour,
  use: (ways: Way[]) => Promise<void>,
): Promise<void> {
  const ways = [await throughPortico(bench.folder, root, detour), await throughSsh(bench.folder, root, detour)];
  await Bun.sleep(1500);
  await use(ways);
  for (const process of ways.flatMap(({ processes }) => processes)) await process.stop();
}

async function measure(
  way: Way,
  { file, flags }: (typeof CASES)[number],
  scheme: string,
  seconds: number,
): Promise<Record<"rate" | "perCpu", number>> {
  const cpu = (): number => way.processes.reduce((total, each) => total + each.cpuSeconds(), 0);
  const port = scheme === "https" ? way.secure : way.open;
  // wrk takes the TLS name from its URL, which it also resolves.
  const load = [
    needTool("h2load", "nghttp2-client"),
    "--h1",
    `--connect-to=${LOOPBACK}:${port}`,
    "-D",
    String(seconds),
  ];
  const command =
    scheme === "https"
      ? [...load, `https://${HOST}:${port}/${file}`]
      : [
          needTool("wrk", "wrk"),
          "-t1",
          `-d${seconds}`,
          "--timeout=20",
          "-H",
          `Host: ${HOST}`,
          `http://${LOOPBACK}:${port}/${file}`,
        ];
  const before = cpu();
  const output = await runLoad([...command, ...flags], seconds);
  const used = cpu() - before;
  const [, count, amount, unit = ""] = /(\d+) requests in .*, ([\d.]+)(\w?)B read/.exec(output) ?? [];
  const bytes =
    scheme === "https"
      ? Number(/\((\d+)\) data/.exec(output)?.[1])
      : Number(amount) * 1024 ** ("KMG".indexOf(unit || "?") + 1);
  const requests = file === "large" ? bytes / SIZES.large : Number(count ?? /(\d+) succeeded/.exec(output)?.[1]);
  if (!(requests > 0) || /Socket errors|Non-2xx|[1-9]\d* failed/.test(output))
    throw new Error(`${way.name} failed:\n${output}`);
  return { rate: requests / seconds, perCpu: requests / used };
}

/** Passes everything on a little later, in both directions. */
async function delayed(port: number): Promise<number> {
  const pass = (from: net.Socket, to: net.Socket): void => {
    from.setNoDelay(true).on("data", (bytes) => setTimeout(() => to.write(bytes), ONE_WAY_DELAY_MS));
    from.on("error", () => {}).on("close", () => setTimeout(() => to.destroy(), ONE_WAY_DELAY_MS));
  };
  const own = await freePort();
  const join = (client: net.Socket): void => {
    const server = net.connect(port, LOOPBACK);
    pass(client, server);
    pass(server, client);
  };
  net.createServer(join).listen(own, LOOPBACK).unref();
  return own;
}

/** From connecting to the end of a small response. */
async function waitOfVisitor(port: number, scheme: string): Promise<number> {
  const flags = [
    "-sSfk",
    "--noproxy",
    "*",
    "-o/dev/null",
    "-w%{time_total}",
    `--resolve`,
    `${HOST}:${port}:${LOOPBACK}`,
  ];
  return 1000 * Number(await runLoad([needTool("curl", "curl"), ...flags, `${scheme}://${HOST}:${port}/small`], 10));
}

export async function run(bench: Bench): Promise<void> {
  const root = path.join(bench.folder, "tunnel");
  fs.mkdirSync(root);
  for (const [name, size] of Object.entries(SIZES)) fs.writeFileSync(path.join(root, name), randomBytes(size));
  printHeader("Case", "Way", "Requests/s", "Requests per CPU second", "To ssh", "Floor");
  await withWays(
    bench,
    root,
    async (port) => port,
    async (ways) => {
      // No load generator here opens a new TLS connection for each request under a name of our choice.
      const runs = CASES.flatMap((test) =>
        (test.flags.length > 1 ? ["http"] : ["http", "https"]).map((scheme) => ({ test, scheme })),
      );
      for (const { test, scheme } of runs) {
        const name = test.name + (scheme === "https" ? ", TLS" : "");
        if (!bench.wants(name)) continue;
        await alternate(1, ways, (way) => measure(way, test, scheme, 2));
        const samples = await alternate(Math.min(bench.rounds, 3), ways, (way) =>
          measure(way, test, scheme, 2 * bench.seconds),
        );
        for (const [at, { rate, perCpu }] of samples.entries()) {
          const ratio = perCpu / (samples[1]?.perCpu ?? Number.NaN);
          const thresholds = name.includes("kept") ? { guard: KEPT_GUARD } : { floor: 1 };
          const verdict = at === 0 ? bench.judgeRatio(`tunnel, ${name}`, ratio, thresholds) : "";
          printRow(
            at === 0 ? name : "",
            ways[at]?.name ?? "",
            figure(rate),
            figure(perCpu),
            `${ratio.toFixed(2)}×`,
            verdict,
          );
        }
      }
    },
  );
  console.log(`\nWith a round trip of ${2 * ONE_WAY_DELAY_MS} ms between relay and home, a new visitor waits:\n`);
  printHeader("Way", "Plain, ms", "TLS, ms", "The slowest of 30 at once, plain, ms");
  await withWays(bench, root, delayed, async (ways) => {
    for (const { name, open, secure } of ways) {
      const waits: [number[], number[]] = [[], []];
      for (let round = 0; round < 7; round++) {
        waits[0].push(await waitOfVisitor(open, "http"));
        waits[1].push(await waitOfVisitor(secure, "https"));
      }
      const burst = await Promise.all(Array.from({ length: 30 }, () => waitOfVisitor(open, "http")));
      printRow(name, ...[...waits.map(median), Math.max(...burst)].map(figure));
    }
  });
}
