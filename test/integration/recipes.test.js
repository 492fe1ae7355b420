import assert from "node:assert/strict";
import fs from "node:fs";
import { it } from "node:test";
import { cli, manualBlocks, needsTool, onEachRuntime, runTool, startSite, tempFolder } from "../support/index.js";

const recipes = Object.assign({}, ...manualBlocks("guides/recipes.md", "jsonc").map((text) => JSON.parse(text)));
const needsYtDlp = {
  ...needsTool("yt-dlp", "apt-get install yt-dlp"),
  ...needsTool("ffmpeg", "apt-get install ffmpeg"),
};
const AWKWARD = `it's "100%" %(id)s: é`;

const fromRecipe = ({ routes: { localhost }, ...server }) => ({
  ...server,
  domain_local: [],
  routes: { "site.test": localhost, "127.0.0.1": localhost },
});

onEachRuntime("recipes", (runtime) => {
  it("upload with curl", async (t) => {
    const site = await startSite(t, runtime, { config: fromRecipe(recipes.drop) });
    assert.equal((await site.request("/-a%20b.txt", { method: "PUT", body: "report" })).text, "saved\n");
    assert.equal((await site.request("/-a%20b.txt")).text, "report");
    assert.equal((await site.request("/-a%20b.txt", { method: "DELETE" })).text, "removed\n");
    assert.deepEqual(fs.readdirSync(`${site.folder}/uploads`), []);
  });

  it("upload with curl acts on the path that is named, and on nothing hidden", async (t) => {
    const beside = { "uploads/a.txt": "top", "uploads/out": { link: ".." }, "uploads/folder/": "" };
    const site = await startSite(t, runtime, { config: fromRecipe(recipes.drop), beside });
    const send = async (method, path, body) => (await site.request(path, { method, body })).status;
    assert.equal(await send("PUT", "/sub/deep/a.txt", "inner"), 200);
    assert.equal((await site.request("/sub/deep/a.txt")).text, "inner");
    assert.deepEqual([await send("DELETE", "/sub/deep/a.txt"), await send("DELETE", "/sub/a.txt")], [200, 500]);
    for (const path of ["/.profile", "/sub/.git/config", "/out/config.json", "/folder", "/folder/", "/"])
      assert.deepEqual([await send("PUT", path, "x"), await send("DELETE", path)], [500, 500], path);
    assert.equal((await site.request("/a.txt")).text, "top");
    assert.deepEqual(fs.readdirSync(`${site.folder}/uploads`), ["a.txt", "folder", "out", "sub"]);
    assert.deepEqual(fs.readdirSync(`${site.folder}/uploads/folder`), []);
  });

  it("yt_config keeps edits unless forced", async () => {
    const cwd = tempFolder({ "config.json": JSON.stringify({ media: recipes.media }) });
    const run = async (...args) => (await cli(runtime, ["yt_config", ...args], { cwd })).status;
    assert.deepEqual([await run("other"), await run("media"), await run("media")], [2, 0, 0]);
    const file = `${cwd}/yt-dlp/media/audio-single.conf`;
    fs.appendFileSync(file, "--mine\n");
    assert.deepEqual([await run("media"), fs.readFileSync(file, "utf8").includes("--mine")], [1, true]);
    assert.deepEqual([await run("media", "--force"), fs.readFileSync(file, "utf8").includes("--mine")], [0, false]);
  });

  // What yt-dlp does with the files is the same on every runtime.
  if (runtime !== "binary") return;

  it("download with yt-dlp, into an awkward folder", needsYtDlp, async (t) => {
    const media = {
      ...recipes.media,
      routes: { localhost: { ...recipes.media.routes.localhost, root: "www" } },
      path: { storage: AWKWARD },
    };
    const site = await startSite(t, runtime, {
      config: fromRecipe(media),
      beside: { "media.json": JSON.stringify({ media }) },
    });
    const sources = ["testsrc=d=1:s=64x64", "sine=d=1"].flatMap((source) => ["-f", "lavfi", "-i", source]);
    assert.equal((await runTool("ffmpeg", [...sources, `${site.root}/clip.mp4`])).status, 0);
    assert.equal(
      (await cli(runtime, ["yt_config", "media", "--config", "media.json"], { cwd: site.folder })).status,
      0,
    );
    const url = `http://127.0.0.1:${site.ports.open}/clip.mp4`;
    const downloads = () => fs.readdirSync(`${site.folder}/${AWKWARD}`, { recursive: true }).sort();

    assert.match((await site.request("/", { method: "POST", body: url })).text, /\[download\] +100%/);
    assert.deepEqual(downloads(), ["clip.mp4"]);
    for (const name of ["audio-single", "audio-playlist", "video-playlist"]) {
      const flags = ["--config-locations", `${site.folder}/yt-dlp/media/${name}.conf`, url];
      const { status, stderr } = await runTool("yt-dlp", flags, { env: { HOME: tempFolder() } });
      assert.equal(status, 0, stderr);
    }
    const made = downloads()
      .filter((name) => name !== "clip.mp4")
      .map((name) => name.replace(/\/0+ /, "/0 "));
    assert.deepEqual(made, ["Playlist", "Playlist/0 - clip.mp3", "Playlist/0 - clip.mp4", "clip.mp3"]);
  });
});
