import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { it } from "node:test";
import {
  needsTool,
  onEachRuntime,
  runTool,
  sharedSite,
  sleep,
  startSite,
  tempFolder,
  until,
  writeTree,
} from "../support/index.js";

const needsUnzip = needsTool("unzip", "apt-get install unzip");
const onLinux = process.platform === "linux" ? {} : { skip: "it needs Linux" };

// The web root is the folder that holds config.json and the data folder.
const SHOWN = {
  "a.txt": "a",
  "in.txt": { link: "a.txt" },
  "sub/b.txt": "b",
  "sub/up": { link: ".." },
  "sub/build": "",
};
const HIDDEN = {
  ".env": "x",
  ".git/config": "x",
  "id.key": "x",
  "sub/ID.KEY": "x",
  "build/out.txt": "x",
  "sub/private/c.txt": "x",
  "config.json.bak": "x",
  "to-env": { link: ".env" },
  "to-key": { link: "id.key" },
  "to-private": { link: "sub/private" },
  "to-config": { link: "config.json" },
  "to-data": { link: "data" },
  loop: { link: "loop" },
  dangling: { link: "nowhere" },
};
const REFUSED = [...Object.keys(HIDDEN), "config.json", "data/ca/root.crt", "out/o.txt", "pipe", "to-private/c.txt"];
const VISIBLE = ["a.txt", "in.txt", "sub", "sub/b.txt", "sub/build", "sub/up", "www"];

const paths = (entries) => entries.map((entry) => entry.path).sort();

async function zipped(site, target) {
  const file = path.join(tempFolder(), "a.zip");
  fs.writeFileSync(file, (await site.request(target)).body);
  const { status, stdout } = await runTool("unzip", ["-t", file]);
  assert.equal(status, 0, stdout);
  return file;
}

async function openFeed(t, site, folder) {
  const response = await site.stream(`${folder}?format=events`);
  const feed = { status: response.statusCode, text: "", close: () => response.destroy() };
  response.on("data", (bytes) => (feed.text += bytes)).on("error", () => {});
  feed.tells = async (change) => {
    feed.text = "";
    change();
    await until(`an event for ${change}`, () => feed.text.includes("changed"));
  };
  t.after(feed.close);
  await until("the feed's first line", () => feed.text);
  return feed;
}

onEachRuntime("one visibility rule", (runtime) => {
  const site = sharedSite(runtime, ({ folder }) => {
    execFileSync("mkfifo", [path.join(folder, "pipe")]);
    return {
      files: {},
      beside: { ...SHOWN, ...HIDDEN, out: { link: tempFolder({ "o.txt": "x" }) } },
      config: { path: { web_root: "." }, files: { hide: ["*.key", "build/", "sub/private"] } },
    };
  });
  const list = async (query) => (await site.request(`/?format=json&${query}`)).json.entries;

  it("GET refuses what is hidden, in every format", async () => {
    for (const name of REFUSED) assert.equal((await site.request(`/${name}`)).status, 404, name);
    for (const folder of [".git", "build", "data", "out", "to-private", "sub/up/sub/private"])
      for (const format of ["json", "zip", "events"])
        assert.equal((await site.request(`/${folder}/?format=${format}`)).status, 404, folder);
  });

  it("listings and searches show the rest, and go round no cycle", async () => {
    assert.deepEqual(paths(await list("")), ["a.txt", "in.txt", "sub", "www"]);
    for (const query of ["depth=99", "glob=**", "search=*", "depth=99&sort=size"])
      assert.deepEqual(paths(await list(query)), VISIBLE, query);
    const lines = (await site.request("/?format=ndjson&depth=99")).text.trim().split("\n").map(JSON.parse);
    assert.deepEqual(paths(lines.slice(0, -1)), VISIBLE);
    for (const { href } of await list("depth=99")) assert.equal((await site.request(`/${href}`)).status, 200, href);
  });

  it("naming a hidden thing in a glob neither finds nor counts it", async () => {
    for (const glob of [...REFUSED, ".*", "data/**", "out/*", "sub/up/.env"]) {
      const { entries, total } = (await site.request(`/?format=json&details=1&glob=${glob}`)).json;
      assert.deepEqual([entries, total], [[], 0], glob);
    }
    assert.equal((await list("details=1"))[0].items, 3);
  });

  it("a ZIP holds the same", needsUnzip, async () => {
    const file = await zipped(site, "/?format=zip");
    const names = (await runTool("unzip", ["-Z1", file])).stdout.trim().split("\n");
    assert.deepEqual(names.map((name) => name.replace(/\/$/, "")).sort(), VISIBLE);
    assert.equal((await runTool("unzip", ["-p", file, "in.txt", "sub/b.txt"])).stdout.length, 2);
  });

  it("events tell of visible changes only", async (t) => {
    const [top, sub] = [await openFeed(t, site, "/"), await openFeed(t, site, "/sub/")];
    writeTree(site.folder, { ".env": "y", "id.key": "y", "config.json.bak": "y", "new-link": { link: ".env" } });
    fs.utimesSync(path.join(site.folder, "build"), 1, 1);
    // A file that shares its name with hidden folders is still visible.
    await sub.tells(() => writeTree(site.folder, { "sub/build": "new" }));
    await sleep(100);
    assert.equal(top.text, '{"event":"watching"}\n');
    await top.tells(() => fs.rmSync(path.join(site.folder, "in.txt")));
  });
});

onEachRuntime("folders that are opened up", (runtime) => {
  const site = sharedSite(runtime, () => ({
    files: { "open/.dot": "", "open/out": { link: tempFolder({ "o.txt": "" }) }, "a/": "", "b/": "", "it's; é/x": "" },
    config: { files: { dotfiles: true, follow_symlinks: true } },
  }));

  it("lists dotfiles and outside links when the settings allow them", async () => {
    assert.deepEqual(paths((await site.request("/open/?format=json&depth=2")).json.entries), [
      ".dot",
      "out",
      "out/o.txt",
    ]);
  });

  it("names a ZIP after its folder", async () => {
    const { headers } = await site.request("/it's;%20%C3%A9/?format=zip", { method: "HEAD" });
    assert.equal(
      headers["content-disposition"],
      `attachment; filename="it_s_ _.zip"; filename*=UTF-8''it%27s%3B%20%C3%A9.zip`,
    );
  });

  const rawNames = { ...needsUnzip, ...onLinux, ...(runtime === "deno" && { skip: "Deno can't open such names" }) };
  it("lists, pages and zips names that are not UTF-8", rawNames, async () => {
    for (const byte of ["\xe8", "\xe9"]) fs.writeFileSync(Buffer.from(`${site.root}/a/caf${byte}`, "latin1"), byte);
    const first = (await site.request("/a/?format=json&q=caf&limit=1")).json;
    const second = (await site.request(`/a/${first.next}`)).json;
    assert.deepEqual(
      [...first.entries, ...second.entries].map(({ name, href }) => `${name} ${href}`),
      ["caf\ufffd caf%E8", "caf\ufffd caf%E9"],
    );
    assert.ok(fs.readFileSync(await zipped(site, "/a/?format=zip")).includes(Buffer.from("caf\xe9", "latin1")));
  });

  it("keeps telling of a folder that was replaced", async (t) => {
    const folder = path.join(site.root, "b");
    const feed = await openFeed(t, site, "/b/");
    await feed.tells(() => {
      fs.rmdirSync(folder);
      fs.mkdirSync(folder);
    });
    await feed.tells(() => writeTree(folder, { new: "" }));
  });

  it("watches a folder only until its last viewer leaves", onLinux, async (t) => {
    const own = await startSite(t, runtime, { files: { "a/": "", "b/": "" }, config: { limits: { watchers: 1 } } });
    const info = `/proc/${own.program.child.pid}/fdinfo`;
    const inode = ` ino:${fs.statSync(path.join(own.root, "a")).ino.toString(16)} `;
    const watched = () =>
      fs.readdirSync(info).some((fd) => {
        try {
          return fs.readFileSync(`${info}/${fd}`, "utf8").includes(inode);
        } catch {
          return false;
        }
      });
    const [first, second] = [await openFeed(t, own, "/a/"), await openFeed(t, own, "/a/")];
    assert.equal((await openFeed(t, own, "/b/")).status, 503);
    first.close();
    await second.tells(() => writeTree(own.root, { "a/new": "" }));
    assert.ok(watched());
    second.close();
    await until("the watch to go", () => !watched());
    assert.equal((await openFeed(t, own, "/b/")).status, 200);
  });
});
