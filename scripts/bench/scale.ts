// A job of the usual size beside one ten times as large: what it adds in time and memory may grow no faster.
import fs from "node:fs";
import path from "node:path";
import { alternate, type Bench, figure, printHeader, printRow } from "./bench.ts";
import { Crowd, get } from "./crowd.ts";
import { LOOPBACK, needTool, runLoad } from "./processes.ts";
import { prepare } from "./servers.ts";

const GROWTH = 10;
/** Small jobs vanish in the noise, so each is taken to cost at least this. */
const LEAST = { ms: 25, mib: 4 };
const MAX_REQUEST_GROWTH = 1.5;

interface Size {
  readonly config?: object;
  readonly connections?: number;
}

function domains(count: number): Size {
  const names = Array.from({ length: count / 2 }, (_, index) => `n${index}.test`);
  const each = (prefix: string, value: unknown): object =>
    Object.fromEntries(names.map((name) => [prefix + name, value]));
  return {
    config: {
      domain_local: [LOOPBACK, ...names],
      redirect_domain: each("*.app.", `http://${LOOPBACK}:9`),
      redirect_internal: each("", { "/old/*": "/" }),
    },
  };
}

function blocked(count: number): Size {
  const ip = Array.from({ length: count }, (_, index) => `10.${index >> 16}.${(index >> 8) & 255}.${index & 255}`);
  return { config: { block_list: { ip } } };
}

const CASES: [name: string, usual: number, (count: number) => Size][] = [
  ["domains", 1000, domains],
  ["blocked addresses", 10_000, blocked],
  ["connections", 1500, (connections) => ({ connections })],
];

async function measure(bench: Bench, root: string, size: Size): Promise<Record<"ms" | "mib" | "micros", number>> {
  const server = await (await prepare("Portico", { folder: bench.folder, root, config: size.config }))();
  const [crowd, count] = [new Crowd(), size.connections ?? 1];
  await crowd.join(server.open, count, () => get("/"));
  await crowd.waitFor(count);
  if (crowd.outcomes.get("200") !== count) throw new Error(`Not all were answered: ${[...crowd.outcomes].join("; ")}`);
  const [ready, mib] = [server.process.cpuSeconds(), server.process.mebibytes("VmHWM")];
  const report = await runLoad([needTool("wrk", "wrk"), "-t1", "-c64", "-d3", `http://${LOOPBACK}:${server.open}/`], 3);
  if (/Socket errors|Non-2xx/.test(report)) throw new Error(report);
  const micros = ((server.process.cpuSeconds() - ready) * 1e6) / Number(/(\d+) requests in/.exec(report)?.[1]);
  crowd.leave();
  await server.process.stop();
  return { ms: ready * 1000, mib, micros };
}

export async function run(bench: Bench): Promise<void> {
  const root = path.join(bench.folder, "scale");
  fs.mkdirSync(root);
  fs.writeFileSync(path.join(root, "index.html"), "home");
  printHeader("Job", "CPU ms added to set it up", "Peak MiB added", "CPU µs for a request", "No faster than the job");
  for (const [name, usual, sizeOf] of CASES.filter(([each]) => bench.wants(each))) {
    const sizes = [{}, sizeOf(usual), sizeOf(usual * GROWTH)];
    const [none, ...jobs] = await alternate(Math.min(bench.rounds, 3), sizes, (size) => measure(bench, root, size));
    const [small, large] = jobs.map((job) => ({
      ...job,
      ms: job.ms - (none?.ms ?? 0),
      mib: job.mib - (none?.mib ?? 0),
    }));
    if (small === undefined || large === undefined) continue;
    const holds =
      (["ms", "mib"] as const).every((key) => large[key] <= GROWTH * Math.max(small[key], LEAST[key])) &&
      large.micros <= MAX_REQUEST_GROWTH * small.micros;
    printRow(`${figure(usual)} ${name}`, ...[small.ms, small.mib, small.micros].map(figure), "");
    printRow(
      `${figure(usual * GROWTH)} ${name}`,
      ...[large.ms, large.mib, large.micros].map(figure),
      bench.judge(name, holds),
    );
  }
}
