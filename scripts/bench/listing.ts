import fs from "node:fs";
import path from "node:path";
import { alternate, type Bench, figure, printHeader, printRow } from "./bench.ts";
import { withPage } from "./browser.ts";
import { LOOPBACK, needTool, runLoad } from "./processes.ts";
import { type Running, start } from "./servers.ts";

const FILES = 100_000;
const MAX_FIRST_SCREEN_MS = 1000;
const MAX_DELAY_MS = 50;

/** Fetches the listing of a folder that has just changed, while small requests go on beside it. */
async function measure(server: Running, root: string): Promise<Record<"ms" | "kib" | "delay", number>> {
  const url = `http://${LOOPBACK}:${server.open}`;
  fs.utimesSync(path.join(root, "big"), new Date(), new Date());
  let [delay, listing] = [0, true];
  const beside = (async () => {
    while (listing) {
      const asked = performance.now();
      if ((await (await fetch(`${url}/small.txt`)).text()) !== "small")
        throw new Error(`${server.name} gave a wrong body`);
      delay = Math.max(delay, performance.now() - asked);
      await Bun.sleep(5);
    }
  })();
  const began = performance.now();
  // In this process, taking in the page would itself hold up the small requests.
  const page = path.join(root, "../listing.html");
  await runLoad([needTool("curl", "curl"), "-sS", "--noproxy", "*", "-o", page, `${url}/big/`], 10);
  const ms = performance.now() - began;
  listing = false;
  await beside;
  const html = fs.readFileSync(page, "latin1");
  if (!/file-\d+\.txt/.test(html)) throw new Error(`${server.name} gave a wrong listing`);
  return { ms, kib: html.length / 1024, delay };
}

function inChromium(server: Running, root: string, rounds: number): Promise<Record<"shown" | "frame", number>[]> {
  const scroll = `(async () => {
    const frames = [];
    for (let last = await new Promise(requestAnimationFrame); frames.length < 120; ) {
      scrollBy(0, 200);
      const now = await new Promise(requestAnimationFrame);
      frames.push(now - last);
      last = now;
    }
    return frames.sort((a, b) => a - b)[113];
  })()`;
  return withPage((page) =>
    alternate(rounds, [server], async () => {
      fs.utimesSync(path.join(root, "big"), new Date(), new Date());
      await page.goto(`http://${LOOPBACK}:${server.open}/big/`);
      await page.waitForSelector("tr.spacer", { state: "attached" });
      const shown = await page.evaluate<number>('performance.getEntriesByName("first-contentful-paint")[0].startTime');
      const frame = await page.evaluate<number>(scroll);
      await page.goto("about:blank");
      return { shown, frame };
    }),
  );
}

export async function run(bench: Bench): Promise<void> {
  const root = path.join(bench.folder, "listing");
  const rounds = Math.min(bench.rounds, 5);
  fs.mkdirSync(path.join(root, "big"), { recursive: true });
  fs.writeFileSync(path.join(root, "small.txt"), "small");
  for (let index = 0; index < FILES; index++) fs.writeFileSync(path.join(root, `big/file-${index}.txt`), "");
  const servers: Running[] = [];
  for (const name of ["Portico", "nginx", "Caddy", "Portico on Node"] as const)
    servers.push(await start(name, { folder: bench.folder, root }));
  const samples = await alternate(rounds, servers, (server) => measure(server, root));
  printHeader("Server", "Page, ms", "Page, KiB", "Longest wait of another request, ms", "Floor");
  for (const [index, { ms, kib, delay }] of samples.entries()) {
    const verdict = index === 0 ? bench.judge("a large listing's delay to others", delay <= MAX_DELAY_MS) : "";
    printRow(servers[index]?.name ?? "", figure(ms), figure(kib), figure(delay), verdict);
  }
  const [{ shown = Number.NaN, frame = Number.NaN } = {}] = await inChromium(servers[0] as Running, root, rounds);
  const verdict = bench.judge("a large listing's first screen", shown < MAX_FIRST_SCREEN_MS);
  console.log(`\nChromium shows Portico's first screen after ${figure(shown)} ms: the floor of 1 s ${verdict}.`);
  console.log(`While it scrolls, 95% of frames take at most ${figure(frame)} ms.`);
  for (const server of servers) await server.process.stop();
}
