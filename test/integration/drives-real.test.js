// Real NTFS and exFAT images, and a real davfs2 mount with rsync and git on it.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { it } from "node:test";
import { mountImage, needsDavfs, needsImage, ORDINARY } from "../support/disks.js";
import {
  freePort,
  needsTool,
  onEachRuntime,
  Program,
  runTool,
  startSite,
  tempFolder,
  until,
  writeTree,
} from "../support/index.js";
import { davClient } from "../support/webdav.js";

onEachRuntime("a USB drive that belongs to root", (runtime) => {
  for (const type of ["ntfs", "exfat"])
    it(`takes ordinary work on ${type}, and refuses what it can't hold`, needsImage(type), async (t) => {
      const site = await startSite(t, runtime, {
        user: ORDINARY,
        config: { files: { write: true } },
        files: {
          "plain/a": "a",
          "plain/sub/b": "b",
          "odd/10:30.txt": "",
          "cases/a": "a",
          "cases/A": "A",
          "linked/a": "",
          "linked/b": { link: "a" },
        },
      });
      const dav = davClient(site);
      const usb = mountImage(t, `${site.root}/usb`, type);
      const { location } = (await dav.announce("/usb/", "photo.jpg", 5, `,mtime ${btoa("1000000000")}`)).headers;
      assert.equal((await dav.patch(location, 0, "photo")).status, 204, "the time can't be set, but the file is kept");
      const replaced = await dav.put("/usb/photo.jpg", "newer", { "X-OC-Mtime": "1000000000", "Portico-Trash": "1" });
      assert.deepEqual([replaced.status, fs.readFileSync(`${usb}/photo.jpg`, "utf8")], [204, "newer"]);
      assert.equal(replaced.headers["x-oc-mtime"] === "accepted", fs.statSync(`${usb}/photo.jpg`).mtimeMs === 1e12);
      const undone = await dav.send("POST", `/usb/?trash=${replaced.headers["portico-trash"]}`, { Overwrite: "T" });
      assert.deepEqual([undone.status, fs.readFileSync(`${usb}/photo.jpg`, "utf8")], [201, "photo"]);

      assert.equal((await dav.move("/plain/", "/usb/Plain/")).status, 201);
      assert.equal((await dav.copy("/usb/Plain/", "/usb/copy/")).status, 201);
      for (const [from, to] of [
        ["Plain/", "PLAIN/"],
        ["photo.jpg", "Photo.JPG"],
      ])
        assert.equal((await dav.move(`/usb/${from}`, `/usb/${to}`, { Overwrite: "F" })).status, 201, from);
      // This NTFS driver lists every name in lower case.
      const names = ["PLAIN", "Photo.JPG", "copy"].map((name) => (type === "ntfs" ? name.toLowerCase() : name));
      assert.deepEqual(
        [fs.readdirSync(usb).sort(), fs.readFileSync(`${usb}/plain/sub/b`, "utf8")],
        [names.sort(), "b"],
      );
      await dav.refuses(() => dav.move("/usb/PLAIN/", "/usb/plain/sub/in/"), 403, /inside the other/);
      await dav.refuses(() => dav.copy("/usb/photo.jpg", "/usb/PHOTO.jpg"), 403, /the same/);

      const name = "Meeting 10:30.mp4";
      const url = `/usb/${encodeURIComponent(name)}`;
      const requests = [
        () => dav.announce("/usb/", name, 5),
        () => dav.send("PUT", url, { "Content-Length": 5, Expect: "100-continue" }),
        () => dav.send("MKCOL", url),
        () => dav.move("/usb/photo.jpg", url),
        () => dav.copy("/usb/photo.jpg", url),
        () => dav.move("/odd/", "/usb/odd/"),
      ];
      for (const request of requests) await dav.refuses(request, 400, /does not allow (?:the name “.*10:30|that name)/);
      await dav.refuses(() => dav.move("/cases/", "/usb/cases/"), 403, /ignores case/);
      if (type === "exfat") await dav.refuses(() => dav.move("/linked/", "/usb/linked/"), 403, /can't hold links/);
    });
});

const needs = {
  ...needsDavfs(),
  ...needsTool("rsync", "apt-get install rsync"),
  ...needsTool("git", "apt-get install git"),
};

it("takes rsync and git through davfs2, with --dotfiles", needs, async (t) => {
  const [cwd, port] = [tempFolder({ "www/": "", "mounted/": "", "cache/": "", secrets: "" }), await freePort()];
  const program = new Program("binary", ["www", "--write", "--dotfiles", "--port", String(port)], { cwd });
  t.after(async () => {
    spawnSync("umount", ["--lazy", "--internal-only", `${cwd}/mounted`]);
    await program.stop();
  });
  await program.prints("files can be added");
  const run = async (name, ...args) => {
    const { status, stdout, stderr } = await runTool(name, args, { cwd, env: { HOME: cwd } });
    assert.equal(status, 0, `${name}: ${stderr}`);
    return stdout;
  };
  // davfs2 gives up root, and must still reach its cache.
  for (const folder of [cwd, `${cwd}/cache`]) fs.chmodSync(folder, 0o777);
  const settings = [`cache_dir ${cwd}/cache`, "ask_auth 0", "delay_upload 0"];
  writeTree(cwd, { "davfs.conf": `${settings.join("\n")}\n`, "source/a b.txt": "a", "source/sub/.hidden": "hidden" });
  await run("mount.davfs", `http://127.0.0.1:${port}/`, `${cwd}/mounted`, "-o", `conf=${cwd}/davfs.conf`);
  await run("rsync", "-r", "source/", "mounted/backup/");
  await run("git", "init", "--quiet", "source");
  await run("git", "-C", "source", "add", ".");
  await run(
    "git",
    "-C",
    "source",
    "-c",
    "user.name=a",
    "-c",
    "user.email=a@a.test",
    "commit",
    "--quiet",
    "-m",
    "First",
  );
  await run("git", "clone", "--quiet", "--no-hardlinks", "source", "mounted/clone");
  const holds = (name, text) =>
    fs.existsSync(`${cwd}/www/${name}`) && fs.readFileSync(`${cwd}/www/${name}`, "utf8") === text;
  await until("the uploads", () => holds("backup/sub/.hidden", "hidden") && holds("clone/a b.txt", "a"));
  await until(
    "a whole clone on the server",
    async () => (await runTool("git", ["-C", `${cwd}/www/clone`, "fsck"])).status === 0,
  );
  assert.match(await run("git", "-C", "www/clone", "log", "--oneline"), /First/);
});
