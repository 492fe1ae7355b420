// No other name for a file gets past a rule.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { it } from "node:test";
import {
  freePort,
  needsNtfs,
  onEachRuntime,
  Program,
  request,
  startSite,
  tempFolder,
  until,
  writeTree,
} from "../support/index.js";

const url = (path) => path.split("/").map(encodeURIComponent).join("/");

onEachRuntime("spellings", (runtime) => {
  it("hides and finds a name in either Unicode form, and in any case", async (t) => {
    const hidden = [
      "a/priv\u00e9/x",
      "b/prive\u0301/x",
      "c/PRIVE\u0301/x",
      "d/\u00fcber.txt",
      "e/caf\u00e9",
      "f/\u017fecret",
    ];
    const files = Object.fromEntries([...hidden, "e\u0301te\u0301/\u00e9.txt", "prive/x"].map((name) => [name, "x"]));
    const hide = ["priv\u00e9/", "u\u0308b?r.*", "cafe*", "secret"];
    const site = await startSite(t, runtime, { config: { files: { hide } }, files });
    for (const name of hidden) assert.equal((await site.request(`/${url(name)}`)).status, 404, name);
    const found = async (key, text) =>
      (await site.request(`/?format=json&min_size=1&${key}=${encodeURIComponent(text)}`)).json.entries.map(
        ({ path }) => path,
      );
    assert.deepEqual(await found("glob", "**"), ["e\u0301te\u0301/\u00e9.txt", "prive/x"]);
    for (const pattern of ["\u00e9t?/*", "\u00e9t\u00e9/e\u0301.txt", "**/e\u0301.*"])
      assert.deepEqual(await found("search", `${pattern}*`), ["e\u0301te\u0301/\u00e9.txt"], pattern);
    assert.equal((await found("glob", "\u00e9t\u00e9/e\u0301.txt")).length, 1);
  });

  it("knows a secret by a hard link, and serves other files with similar names", async (t) => {
    const site = await startSite(t, runtime, {
      config: { path: { web_root: "." } },
      files: { "plain.txt": "x" },
      beside: { "Config.JSON": "other", "DATA/a": "other" },
    });
    await site.request("/www/plain.txt", { secure: true });
    const leaf = await until("a leaf", () =>
      fs.readdirSync(site.data, { recursive: true }).find((name) => name.endsWith(".pem")),
    );
    for (const [name, file] of Object.entries({ a: "config.json", b: "data/ca/root.key", c: `data/${leaf}` }))
      fs.linkSync(`${site.folder}/${file}`, `${site.root}/${name}`);
    await site.stop();
    await site.start();
    for (const name of ["a", "b", "c"]) assert.equal((await site.request(`/www/${name}`)).status, 404, name);
    assert.deepEqual(
      [...(await site.request("/www/")).text.matchAll(/href="(\w.*?)"/g)].map(([, href]) => href),
      ["plain.txt"],
    );
    for (const path of ["/Config.JSON", "/DATA/a"]) assert.equal((await site.request(path)).text, "other");
  });

  it("keeps its secrets on a file system that ignores case", needsNtfs, async (t) => {
    const folder = tempFolder({ image: Buffer.alloc(4 << 20), "mount/": "" });
    const [cwd, port] = [`${folder}/mount`, await freePort()];
    execFileSync("/usr/sbin/mkntfs", ["-FQq", `${folder}/image`], { stdio: "ignore" });
    execFileSync("lowntfs-3g", ["-o", "ignore_case", `${folder}/image`, cwd]);
    const server = {
      server_name: "A",
      bind: "127.0.0.1",
      ports: { open: port, secure: port },
      path: { web_root: "." },
    };
    writeTree(cwd, { "config.json": JSON.stringify({ a: server }), "config.json.bak": "{}", "open.txt": "open" });
    const program = new Program(runtime, ["--data", "Data"], { cwd });
    t.after(() => program.stop().finally(() => execFileSync("umount", ["--lazy", cwd])));
    await program.prints("https://");
    assert.equal((await request("/OPEN.TXT", { port })).text, "open");
    for (const path of ["/CONFIG.JSON", "/Config.Json.BAK", "/DATA/ca/root.key", "/data/CA/ROOT.KEY", "/dAta/"])
      assert.equal((await request(path, { port })).status, 404, path);
    const { entries } = (await request("/?format=json&depth=9", { port })).json;
    assert.deepEqual(
      entries.map(({ path }) => path),
      ["open.txt"],
    );
  });
});
