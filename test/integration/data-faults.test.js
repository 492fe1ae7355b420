import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { it } from "node:test";
import { setImmediate as turn } from "node:timers/promises";
import { cli, onEachRuntime, Program, startSite, tempFolder } from "../support/index.js";

const UNSHARE = ["unshare", "--map-root-user", "--mount"];
const needsMounts =
  spawnSync(UNSHARE[0], [...UNSHARE.slice(1), "mount", "-t", "tmpfs", "none", tempFolder()]).status === 0
    ? {}
    : { skip: "this system allows no private mounts (unshare --map-root-user --mount)" };

/** Ways to run a program for which alone the folder is spoilt. */
const SPOILT = {
  "read-only": 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0"',
  full: 'cd "$0" && mount -t tmpfs -o size=64k none "$0" && cp -a . "$0" && cd "$OLDPWD" && ! cat /dev/zero >"$0/fill" 2>&-',
};
const spoiling = (how, data) => [...UNSHARE, "sh", "-c", `${SPOILT[how]} && exec "$@"`, data];

const read = (file) => (fs.existsSync(file) ? fs.readFileSync(file, "utf8") : undefined);
const overTls = async (site, data) =>
  (await site.request("/", { port: site.ports.secure, ca: read(`${data}/ca/root.crt`) })).text;

function holds(folder, pattern) {
  try {
    return fs.readdirSync(folder, { recursive: true }).some((name) => pattern.test(name));
  } catch {
    return false;
  }
}

onEachRuntime("the data folder", (runtime) => {
  const stages = [/pending/, /root\.key/, /root\.key$/, /root\.crt/, /local\/./];

  for (const stage of runtime === "binary" ? [/format/, ...stages] : stages.slice(2, 3)) {
    it(`loses no key to a kill -9 once ${stage} exists`, async (t) => {
      const data = tempFolder();
      const first = new Program(runtime, ["certificate", "--data", data]);
      while (!holds(data, stage) && first.status === undefined) await turn();
      await first.stop("SIGKILL");
      const before = ["key", "crt"].map((kind) => [`${data}/ca/root.${kind}`, read(`${data}/ca/root.${kind}`)]);
      assert.equal(await overTls(await startSite(t, runtime, { args: ["--data", data] }), data), "home");
      for (const [file, text] of before) assert.equal(read(file), text ?? read(file));
    });
  }

  it("gives two first starts at once the same root", async (t) => {
    const data = tempFolder();
    const sites = await Promise.all([0, 1].map(() => startSite(t, runtime, { args: ["--data", data] })));
    assert.deepEqual(await Promise.all(sites.map((site) => overTls(site, data))), ["home", "home"]);
    assert.deepEqual(fs.readdirSync(`${data}/ca`), ["root.crt", "root.key"]);
  });

  for (const how of Object.keys(SPOILT)) {
    it(`when ${how}, stops a first start with a message, and no later one`, needsMounts, async (t) => {
      const data = tempFolder();
      const [args, through] = [["--data", data], spoiling(how, data)];
      const { status, stderr } = await cli(runtime, [...args, "--port", "0"], { through });
      assert.equal(status, 1);
      assert.match(
        stderr,
        how === "full" ? /^Cannot write .*Free some space.*--data.*\n$/ : /^Cannot write .*--data.*\n$/,
      );

      assert.equal((await cli(runtime, ["certificate", ...args])).status, 0);
      const site = await startSite(t, runtime, { args, through });
      assert.equal(await overTls(site, data), "home");
      await site.logs("kept in memory only");
    });
  }

  it("is refused, and left alone, when its format is newer", async () => {
    const data = tempFolder({ format: "2\n" });
    for (const command of [["--port", "0"], ["certificate"], ["trust", "--dry-run"]]) {
      const { status, stderr } = await cli(runtime, [...command, "--data", data]);
      assert.deepEqual(
        [status, /format 2, from a newer Portico/.test(stderr), fs.readdirSync(data)],
        [1, true, ["format"]],
      );
    }
  });
});
