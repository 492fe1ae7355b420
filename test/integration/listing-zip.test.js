import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { it } from "node:test";
import { needsTool, runTool, startSite, tempFolder, until, writeTree } from "../support/index.js";

const HUGE = 2 ** 32 + 5;
const ZEROS = Buffer.alloc(1 << 20);

/** Leaves holes for zeros, so that 4 GiB takes no room. */
async function saveSparsely(response, file) {
  const handle = fs.openSync(file, "w");
  let offset = 0;
  response.on("data", (bytes) => {
    if (!bytes.equals(ZEROS.subarray(0, bytes.length))) fs.writeSync(handle, bytes, 0, bytes.length, offset);
    offset += bytes.length;
  });
  await new Promise((resolve, reject) => response.on("end", resolve).on("error", reject));
  fs.closeSync(handle);
}

async function hugeSite(t, config) {
  // Reading a hole fills the page cache with zeros, except on a tmpfs.
  const root = fs.existsSync("/dev/shm") ? fs.mkdtempSync("/dev/shm/portico-test-") : tempFolder();
  t.after(() => fs.rmSync(root, { recursive: true }));
  writeTree(root, { huge: "start", "later/é.txt": "after" });
  fs.truncateSync(path.join(root, "huge"), HUGE);
  return startSite(t, "binary", { config: { path: { web_root: root }, ...config } });
}

it("a ZIP passes 4 GiB in little memory", needsTool("unzip", "apt-get install unzip"), async (t) => {
  const site = await hugeSite(t);
  const file = path.join(tempFolder(), "a.zip");
  await saveSparsely(await site.stream("/?format=zip"), file);
  assert.match((await runTool("unzip", ["-l", file])).stdout, new RegExp(`${HUGE} .* huge\n.*later/é.txt`, "s"));
  // unzip is slow over 4 GiB of checksum, so that entry is tested only with PORTICO_SLOW_TESTS=1.
  const skipped = process.env.PORTICO_SLOW_TESTS ? [] : ["-x", "huge"];
  const { status, stdout } = await runTool("unzip", ["-t", file, ...skipped]);
  assert.equal(status, 0, stdout);
  assert.equal((await runTool("unzip", ["-p", file, "later/*.txt"])).stdout, "after");
  if (process.platform !== "linux") return;
  const [, peak] = /VmHWM:\s+(\d+)/.exec(fs.readFileSync(`/proc/${site.program.child.pid}/status`, "utf8"));
  assert.ok(peak < 300 * 1024, `${peak} KiB`);
});

it("limits.zips refuses one more, until a download is abandoned", async (t) => {
  const site = await hugeSite(t, { limits: { zips: 1 } });
  const held = await site.stream("/?format=zip");
  const { status, headers } = await site.request("/later/?format=zip");
  assert.deepEqual([status, headers["retry-after"]], [503, "1"]);
  held.destroy();
  await until("room for a ZIP", async () => (await site.request("/later/?format=zip")).status === 200);
});
