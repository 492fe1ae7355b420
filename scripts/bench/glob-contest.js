// Runs inside the runtime under test: LIBRARY time|memory FOLDER [ROUNDS]. Prints JSON.
import process from "node:process";

const [library = "", mode, cwd = "", rounds] = process.argv.slice(2);
/** @type {typeof import("../../src/adapters/glob/index.ts")} */
const portico = await import(library);

/** @typedef {Record<string, () => string[] | Promise<string[]>>} Contenders */

/** @returns {Promise<Record<string, Contenders>>} */
async function contests() {
  const [{ fdir }, tiny, { glob, globSync }, { default: fast }] = await Promise.all([
    import("fdir"),
    import("tinyglobby"),
    import("glob"),
    import("fast-glob"),
  ]);
  /** @type {Record<string, Contenders>} */
  const all = {};
  for (const pattern of ["**/*.js", "p1*/src/**/*.js", "**"]) {
    const crawler = () => (pattern === "**" ? new fdir() : new fdir().glob(pattern)).withRelativePaths().crawl(cwd);
    const name = pattern === "**" ? "plain walk" : `\`${pattern}\``;
    const options = { cwd, nodir: true };
    const bun = typeof Bun === "undefined" ? undefined : new Bun.Glob(pattern);
    all[`${name}, sync`] = {
      Portico: () => (pattern === "**" ? portico.walkSync(cwd, options) : portico.globSync(pattern, options)),
      fdir: () => crawler().sync(),
      tinyglobby: () => tiny.globSync(pattern, { cwd }),
      glob: () => globSync(pattern, options),
      "fast-glob": () => fast.sync(pattern, { cwd }),
      ...(bun && { "Bun.Glob": () => [...bun.scanSync(cwd)] }),
    };
    all[`${name}, async`] = {
      Portico: async () => (pattern === "**" ? portico.walk(cwd, options) : portico.glob(pattern, options)),
      fdir: () => crawler().withPromise(),
      tinyglobby: () => tiny.glob(pattern, { cwd }),
      glob: () => glob(pattern, options),
      "fast-glob": () => fast(pattern, { cwd }),
      ...(bun && { "Bun.Glob": () => Array.fromAsync(bun.scan(cwd)) }),
    };
  }
  return all;
}

/** @param {Contenders} contenders */
async function medians(contenders) {
  const entries = Object.entries(contenders).map(([name, run]) => ({ name, run, times: /** @type {number[]} */ ([]) }));
  const expected = (await entries[0]?.run())?.sort().join();
  for (const { name, run } of entries)
    if ((await run()).sort().join() !== expected) throw new Error(`${name} found other files`);
  for (let round = 0; round < Number(rounds); round++) {
    // Each takes its turn at following each other, and so at collecting its garbage.
    for (const { run, times } of round % 2 === 0 ? entries : entries.toReversed()) {
      const began = performance.now();
      await run();
      times.push(performance.now() - began);
    }
  }
  return Object.fromEntries(entries.map(({ name, times }) => [name, times.sort((a, b) => a - b)[times.length >> 1]]));
}

async function memory() {
  const before = process.memoryUsage.rss();
  let [count, peak] = [0, before];
  for await (const _ of portico.walk(cwd, { follow: true })) {
    if (++count % 10_000 === 0) peak = Math.max(peak, process.memoryUsage.rss());
  }
  return { count, added: (peak - before) / 2 ** 20 };
}

/** @type {Record<string, unknown>} */
const times = {};
if (mode === "time")
  for (const [name, contenders] of Object.entries(await contests())) times[name] = await medians(contenders);
console.log(JSON.stringify(mode === "time" ? times : await memory()));
