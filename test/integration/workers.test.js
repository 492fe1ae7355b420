import assert from "node:assert/strict";
import fs from "node:fs";
import { it } from "node:test";
import { cli, needsLinux, onEachRuntime, sleep, startSite, until } from "../support/index.js";

const read = (file) => (fs.existsSync(file) ? fs.readFileSync(file, "utf8") : "");

function workersOf({ program }) {
  const tasks = `/proc/${program.child.pid}/task`;
  return fs
    .readdirSync(tasks)
    .flatMap((task) => read(`${tasks}/${task}/children`).split(" ").filter(Boolean).map(Number));
}

const isAlive = (pid) => /^State:\s+[^Z\s]/m.test(read(`/proc/${pid}/status`));
const answers = (site, options) =>
  site.request("/", options).then(
    ({ text }) => text === "home",
    () => false,
  );

onEachRuntime("workers", (runtime) => {
  const plan = { args: ["--workers", "2"], config: { block_list: { ip: ["127.9.0.0/16"] } } };

  it("share one root and one log, and are replaced when they crash", needsLinux, async (t) => {
    const site = await startSite(t, runtime, plan);
    const responses = await Promise.all(
      Array.from({ length: 40 }, (_, at) => site.request(`/?${at}`, { secure: true })),
    );
    assert.deepEqual(new Set(responses.map(({ text }) => text)), new Set(["home"]));
    await until("a line for each", () => site.program.stdout.match(/ GET \/\?\d+ 200 /g)?.length === 40);
    await assert.rejects(site.request("/", { localAddress: "127.9.0.1" }));

    const first = workersOf(site);
    assert.equal(first.length, 2);
    for (const pid of first) process.kill(pid, "SIGKILL");
    await until("two new workers", () => workersOf(site).filter((pid) => !first.includes(pid)).length === 2);
    await until("an answer", () => answers(site));

    const second = workersOf(site);
    assert.equal((await site.stop("SIGTERM")).status, 0);
    assert.deepEqual(second.filter(isAlive), []);
  });

  it("take a reload during which one of them dies", needsLinux, async (t) => {
    const site = await startSite(t, runtime, plan);
    const file = `${site.folder}/config.json`;
    const [victim] = workersOf(site);
    process.kill(victim, "SIGSTOP");
    fs.writeFileSync(file, read(file).replace("site.test", "new.test"));
    await sleep(600);
    process.kill(victim, "SIGKILL");
    assert.match(await site.logs(/Reloaded|stays as it was/), /Reloaded/);
    await until("an answer", () => answers(site, { host: "new.test" }));
  });

  it("keep their ports to themselves, and don't outlive their parent", needsLinux, async (t) => {
    const site = await startSite(t, runtime, plan);
    const rival = await cli(runtime, plan.args, { cwd: site.folder });
    assert.equal(rival.status, 1);
    assert.match(rival.stderr, new RegExp(`${site.ports.open}.*in use`));

    const workers = workersOf(site);
    assert.equal(workers.filter(isAlive).length, 2);
    await site.stop("SIGKILL");
    await until("the workers to end", () => !workers.some(isAlive));
  });

  it("a wrong count is a usage error", async () => {
    const { status, stderr } = await cli(runtime, ["--workers", "0"]);
    assert.deepEqual([status, /--workers/.test(stderr)], [2, true]);
  });
});
