// Programs that copy a folder by following its listing.
import assert from "node:assert/strict";
import fs from "node:fs";
import { it } from "node:test";
import {
  BROWSER,
  needsTool,
  onEachRuntime,
  runTool,
  sharedSite,
  startSite,
  tempFolder,
  withoutRoot,
} from "../support/index.js";

const AWKWARD = ["a b#1%.txt", "c&d<e>.txt", "it's:é.txt", "sub dir/inner.txt"];
const FILES = Object.fromEntries(
  [...Array.from({ length: 600 }, (_, n) => `f${n}.txt`), ...AWKWARD].map((name) => [name, name]),
);
const anchors = (html) =>
  [...html.matchAll(/<a href="([^"]*)"[^>]*>(.*?)<\/a>/g)].map(([, href, text]) => [href, text]);
const contentsOf = (folder) =>
  Object.fromEntries(
    fs
      .readdirSync(folder, { recursive: true })
      .filter((name) => fs.statSync(`${folder}/${name}`).isFile())
      .map((name) => [name, fs.readFileSync(`${folder}/${name}`, "utf8")]),
  );

onEachRuntime("mirroring", (runtime) => {
  const site = sharedSite(runtime, {
    config: { domain_local: ["site.test", "127.0.0.1"] },
    files: Object.fromEntries(Object.entries(FILES).map(([name, text]) => [`d/${name}`, text])),
  });
  const rclone = (from, to) =>
    runTool("rclone", ["sync", "--retries=1", "--low-level-retries=1", "--http-url", from, ":http:", to], {
      env: { HOME: tempFolder() },
    });

  it("gives a program the parent and every entry, by its bare name, and no other link", async () => {
    for (const Accept of ["*/*", "text/html, image/gif", "application/vnd.pypi.simple.v1+json, text/html; q=0.01"]) {
      const links = anchors((await site.request("/d/", { headers: { Accept } })).text);
      assert.equal(links.length, 605);
      assert.deepEqual(links.slice(0, 5), [
        ["../", "../"],
        ["sub%20dir/", "sub dir"],
        ["a%20b%231%25.txt", "a b#1%.txt"],
        ["c%26d%3Ce%3E.txt", "c&amp;d&lt;e&gt;.txt"],
        ["f0.txt", "f0.txt"],
      ]);
    }
  });

  it("keeps limit and offset, and pages for a browser", async () => {
    const { text } = await site.request("/d/?offset=3&limit=2");
    assert.deepEqual(anchors(text).flat(), ["../", "../", "f0.txt", "f0.txt", "f1.txt", "f1.txt"]);
    assert.match(text, /rel="next" href="\?limit=2&amp;cursor=/);
    assert.equal(anchors((await site.request("/d/?offset=4")).text).length, 601);
    const page = await site.request("/d/", { headers: BROWSER });
    assert.match(page.text, /Next page/);
    assert.match(page.headers.vary, /Upgrade-Insecure-Requests/);
  });

  it("rclone sync copies all of it", needsTool("rclone", "apt-get install rclone"), async () => {
    const into = tempFolder();
    const { status, stderr } = await rclone(`http://127.0.0.1:${site.ports.open}/d/`, into);
    assert.equal(status, 0, stderr);
    assert.deepEqual(contentsOf(into), FILES);
  });

  it("wget -r fetches the files and nothing else", needsTool("wget", "apt-get install wget"), async () => {
    const into = tempFolder();
    await runTool("wget", ["-qr", "-np", "-nH", "-P", into, `127.0.0.1:${site.ports.open}/d/`]);
    for (const page of ["d/index.html", "d/sub dir/index.html"]) fs.rmSync(`${into}/${page}`);
    assert.deepEqual(contentsOf(`${into}/d`), FILES);
  });

  it(
    "fails a listing that a bound cuts, so rclone deletes nothing",
    needsTool("rclone", "apt-get install rclone"),
    async (t) => {
      const config = { domain_local: ["127.0.0.1"], limits: { search_entries: 100 } };
      const bounded = await startSite(t, runtime, { config, files: FILES });
      const { status, text } = await bounded.request("/", { host: "127.0.0.1" });
      assert.deepEqual([status, text.includes("limits.search_entries")], [500, true]);
      const into = tempFolder(FILES);
      assert.notEqual((await rclone(`http://127.0.0.1:${bounded.ports.open}/`, into)).status, 0);
      assert.deepEqual(contentsOf(into), FILES);
    },
  );

  it("does not show a folder that it may not read as empty", async (t) => {
    const locked = await startSite(t, runtime, { files: { "d/a": "" }, through: withoutRoot });
    fs.chmodSync(`${locked.root}/d`, 0o311);
    t.after(() => fs.chmodSync(`${locked.root}/d`, 0o755));
    for (const query of ["", "?format=json", "?format=zip"])
      assert.equal((await locked.request(`/d/${query}`)).status, 403, query);
    assert.equal((await locked.request("/?format=json&q=a")).status, 200);
  });
});
