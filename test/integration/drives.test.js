// Writing to a real share: with drives mounted in it, files of other owners, and little room.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import { describe, it } from "node:test";
import { hashSync } from "bcryptjs";
import { mount, needsMounts, ORDINARY, STRANGER, snapshot, TEAM } from "../support/disks.js";
import { cli, head, needsTool, onEachRuntime, sharedSite, startSite, until, writeTree } from "../support/index.js";
import { davClient, draftsIn, TUS } from "../support/webdav.js";

const KiB = 1024;

onEachRuntime("drives", (runtime) =>
  describe("as an ordinary user", needsMounts, () => {
    const site = sharedSite(runtime, {
      user: ORDINARY,
      config: {
        limits: { upload_bytes: 1 << 20 },
        routes: {
          "site.test": { root: "www", files: { write: true } },
          "signed.test": { root: "signed", files: { write: true }, auth: { users: { ann: hashSync("a", 4) } } },
        },
      },
    });
    const dav = davClient(site);
    const at = (name) => `${site.root}/${name}`;
    const read = (name) => fs.readFileSync(at(name), "utf8");
    const own = (name, uid, gid, mode) => {
      fs.chownSync(at(name), uid, gid);
      fs.chmodSync(at(name), mode);
    };
    /** Makes a folder that is the user's, with all in it. */
    const make = (folder, tree) =>
      execFileSync("chown", ["-hR", `${ORDINARY.uid}:${ORDINARY.uid}`, writeTree(at(folder), tree)]);
    const status = async (answer) => (await answer).status;

    for (const kind of ["another disk", "a bind mount of the same disk", "a file that is bound"])
      it(`removes, moves and replaces no folder that holds ${kind}`, async (t) => {
        const top = kind.replaceAll(" ", "-");
        make(top, { "media/a b/note": "note", "media/a b/file": "", "real/photo": "photo", "other/x": "x" });
        if (kind === "a file that is bound") mount(t, at(`${top}/media/a b/file`), { bind: at(`${top}/real/photo`) });
        else mount(t, at(`${top}/media/a b/usb`), kind === "another disk" ? {} : { bind: at(`${top}/real`) });
        if (kind === "another disk") writeTree(at(`${top}/media/a b/usb`), { photo: "photo" });
        const point = `/${top}/media/a%20b/${kind === "a file that is bound" ? "file" : "usb"}`;
        for (const headers of [{}, { "Portico-Trash": "1" }]) {
          await dav.refuses(() => dav.remove(`/${top}/media/`, headers), 403, /mounted inside/);
          await dav.refuses(() => dav.move(`/${top}/other/`, `/${top}/media/`, headers), 403, /mounted inside/);
          await dav.refuses(() => dav.copy(`/${top}/other/`, `/${top}/media/`, headers), 403, /mounted inside/);
          await dav.refuses(() => dav.move(`/${top}/media/`, `/${top}/renamed/`, headers), 403, /mounted inside/);
          await dav.refuses(() => dav.remove(point, headers), 403, /is a mount point/);
          await dav.refuses(() => dav.move(point, `/${top}/renamed`, headers), 403, /is a mount point/);
        }
      });

    it("moves nothing onto or into itself by way of a bind mount", async (t) => {
      make("twice", { "real/sub/a": "a" });
      mount(t, at("twice/alias"), { bind: at("twice/real/sub") });
      await dav.refuses(() => dav.move("/twice/real/sub/a", "/twice/alias/a"), 403, /the same/);
      await dav.refuses(() => dav.move("/twice/real/", "/twice/alias/in/"), 403, /inside the other/);
      assert.equal(await status(dav.move("/twice/real/sub/a", "/twice/alias/b")), 201);
      assert.deepEqual(fs.readdirSync(at("twice/real/sub")), ["b"]);
    });

    it("deletes all of a folder or none of it", async (t) => {
      make("whole", {
        "sticky/a": "a",
        "sticky/tmp/theirs": "theirs",
        "closed/a": "a",
        "closed/ro/b": "b",
        "fine/ro/": "",
        "fine/theirs": "",
      });
      own("whole/sticky/tmp", 0, 0, 0o1777);
      for (const name of ["whole/sticky/tmp/theirs", "whole/fine/theirs"]) own(name, STRANGER, STRANGER, 0o644);
      for (const name of ["whole/closed/ro", "whole/fine/ro"]) fs.chmodSync(at(name), 0o555);
      await dav.refuses(() => dav.remove("/whole/sticky/"), 403, /another user's/);
      await dav.refuses(() => dav.remove("/whole/closed/"), 403, /may not write/);
      mount(t, at("whole/disk"));
      await dav.refuses(() => dav.move("/whole/sticky/", "/whole/disk/sticky/"), 403, /another user's/);
      await dav.refuses(() => dav.move("/whole/closed/ro/b", "/whole/disk/b"), 403, /may not write/);
      assert.equal(await status(dav.remove("/whole/fine/")), 204, "rm -r could remove this");
      // Not every file system has the flag.
      if (spawnSync("chattr", ["+i", at("whole/sticky/a")]).status !== 0) return;
      t.after(() => spawnSync("chattr", ["-i", at("whole/sticky/a")]));
      fs.rmSync(at("whole/sticky/tmp"), { recursive: true });
      await dav.refuses(() => dav.remove("/whole/sticky/"), 403, /immutable/);
    });

    it("carries everything to another disk", needsTool("getfattr", "apt-get install attr"), async (t) => {
      make("carry", {
        "mac/Font": "font",
        "mac/._Font": "fork",
        "mac/sub/run": "",
        "mac/link": { link: "Font" },
        "mac/broken": { link: "gone" },
      });
      fs.linkSync(at("carry/mac/Font"), at("carry/mac/sub/twin"));
      execFileSync("setfattr", ["-n", "user.tag", "-v", "red", at("carry/mac/sub/run")]);
      own("carry/mac/sub/run", ORDINARY.uid, TEAM, 0o550);
      for (const name of ["Font", "sub", "link", ""]) fs.lutimesSync(at(`carry/mac/${name}`), 1e9, 1e9);
      const before = snapshot(at("carry/mac"));
      mount(t, at("carry/disk"));
      assert.equal(await status(dav.move("/carry/mac/", "/carry/disk/mac/")), 201);
      assert.deepEqual([snapshot(at("carry/disk/mac")), fs.readdirSync(at("carry"))], [before, ["disk"]]);
      for (const name of ["Font", "sub", "link", ""])
        assert.equal(fs.lstatSync(at(`carry/disk/mac/${name}`)).mtimeMs, 1e12, name);
      assert.equal(fs.statSync(at("carry/disk/mac/sub/twin")).nlink, 2);
      const tag = () =>
        String(spawnSync("getfattr", ["--only-values", "-n", "user.tag", at("carry/disk/mac/sub/run")]).stdout);
      const takesAttributes = spawnSync("setfattr", ["-n", "user.a", at("carry/disk")]).status === 0;
      if (runtime === "node" || !takesAttributes) return;
      assert.equal(tag(), "red", "a move keeps extended attributes");
      fs.chmodSync(at("carry/disk/mac/sub/run"), 0o644);
      assert.deepEqual([await status(dav.put("/carry/disk/mac/sub/run", "new")), tag()], [204, "red"]);
    });

    it("drops no name that is not UTF-8", async (t) => {
      make("bytes", { "from/a": "a" });
      const odd = (folder) => Buffer.concat([Buffer.from(`${at(folder)}/`), Buffer.from([0xff])]);
      fs.writeFileSync(odd("bytes/from"), "odd");
      mount(t, at("bytes/disk"));
      assert.equal(await status(dav.move("/bytes/from/", "/bytes/disk/to/")), runtime === "deno" ? 403 : 201);
      const place = odd(runtime === "deno" ? "bytes/from" : "bytes/disk/to");
      assert.equal(fs.readFileSync(place, "utf8"), "odd");
      fs.rmSync(place);
    });

    it("does not pretend to move one of Finder's discarded files to a real name", async () => {
      for (const send of [dav.move, dav.copy]) await dav.refuses(() => send("/._a", "/a"), 403, /files\.dotfiles/);
      assert.equal(await status(dav.move("/._a", "/._b")), 201);
    });

    it("lets no file replace a folder that holds something", async () => {
      make("into", { "a.jpg": "a", "b.jpg": "b", "photos/c.jpg": "c", alias: { link: "photos" } });
      for (const send of [dav.move, dav.copy])
        for (const goal of ["photos/", "photos", "alias", "new/", "b.jpg/"])
          await dav.refuses(() => send("/into/a.jpg", `/into/${goal}`, { Overwrite: "T" }), 403, /add the file's name/);
    });

    it("writes a file where cp could, and nowhere else", async (t) => {
      const names = ["protected", "theirs", "team", "ro/open", "tmp/open", "bound", "behind", "source"];
      make("cp", { ...Object.fromEntries(names.map((name) => [name, "old"])), link: { link: "protected" } });
      fs.chmodSync(at("cp/protected"), 0o444);
      own("cp/theirs", STRANGER, STRANGER, 0o644);
      own("cp/team", STRANGER, TEAM, 0o660);
      own("cp/ro", STRANGER, STRANGER, 0o755);
      own("cp/tmp", STRANGER, STRANGER, 0o1777);
      own("cp/tmp/open", STRANGER, STRANGER, 0o666);
      mount(t, at("cp/bound"), { bind: at("cp/behind") });
      const lock = '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
      for (const name of ["protected", "theirs", "link", "ro/new"]) {
        await dav.refuses(() => dav.put(`/cp/${name}`, "new"), 403, /may not write/);
        await dav.refuses(() => dav.copy("/cp/source", `/cp/${name}`), 403, /may not write/);
        await dav.refuses(() => dav.move("/cp/source", `/cp/${name}`), 403, /may not write/);
        await dav.refuses(
          () => dav.announce(`/cp/${name.replace(/[^/]*$/, "")}`, name.split("/").pop(), 3),
          403,
          /may not write/,
        );
        await dav.refuses(() => dav.send("LOCK", `/cp/${name}`, {}, lock), 403, /may not write/);
      }
      for (const name of ["team", "ro/open", "tmp/open", "bound"]) {
        assert.deepEqual([await status(dav.put(`/cp/${name}`, "longer")), read(`cp/${name}`)], [204, "longer"], name);
        assert.deepEqual([await status(dav.copy("/cp/source", `/cp/${name}`)), read(`cp/${name}`)], [204, "old"], name);
        await dav.put("/cp/saved", "s");
        assert.deepEqual([await status(dav.move("/cp/saved", `/cp/${name}`)), read(`cp/${name}`)], [204, "s"], name);
        const { location } = (await dav.announce(`/cp/${name.replace(/[^/]*$/, "")}`, name.split("/").pop(), 3))
          .headers;
        assert.deepEqual([await status(dav.patch(location, 0, "tus")), read(`cp/${name}`)], [204, "tus"], name);
      }
      assert.equal(snapshot(at("cp")).team, `file 660 ${ORDINARY.uid}:${TEAM} tus`);
      assert.deepEqual(
        Object.keys(snapshot(site.folder)).filter((name) => name.includes(".portico-")),
        [],
      );
    });

    it("takes no file from a group that it is not in", async () => {
      make("foreign", { a: "old", b: "moved" });
      own("foreign/a", ORDINARY.uid, STRANGER, 0o640);
      await dav.put("/foreign/a", "new");
      assert.equal(snapshot(at("foreign")).a, `file 640 ${ORDINARY.uid}:${STRANGER} new`);
      await dav.move("/foreign/b", "/foreign/a");
      assert.deepEqual(snapshot(at("foreign")), { a: `file 640 ${ORDINARY.uid}:${STRANGER} moved` });
    });

    it("deletes an empty read-only folder from the page, which no trash can take", async () => {
      make("shut", { "empty/": "" });
      own("shut/empty", STRANGER, STRANGER, 0o755);
      assert.equal(await status(dav.remove("/shut/empty/", { "Portico-Trash": "1" })), 204);
    });

    it("deletes and renames a broken link, and moves onto a hard link of the same file", async () => {
      make("links", { broken: { link: "gone" }, "in/loop": { link: "loop" }, a: "a" });
      await dav.refuses(() => dav.put("/links/broken", "x"), 403, /broken link/);
      assert.equal(await status(dav.move("/links/broken", "/links/still")), 201);
      assert.deepEqual([await status(dav.remove("/links/still")), await status(dav.remove("/links/in/"))], [204, 204]);
      fs.linkSync(at("links/a"), at("links/b"));
      assert.equal(await status(dav.move("/links/a", "/links/b")), 204);
      assert.deepEqual([fs.readdirSync(at("links")), read("links/b")], [["b"], "a"]);
      fs.linkSync(at("links/b"), at("links/twin"));
      make("links", { wide: "" });
      fs.chmodSync(at("links/wide"), 0o666);
      assert.equal(await status(dav.move("/links/twin", "/links/wide")), 204);
      assert.equal(fs.statSync(at("links/b")).mode & 0o777, 0o644, "another name of the moved file keeps its mode");
    });

    it("gives a copy the group of a setgid folder, and holds it to upload_bytes", async () => {
      make("group", { "from/sub/a": "a", "team/": "", "large/a": "x".repeat((1 << 20) + 1) });
      own("group/team", STRANGER, TEAM, 0o2775);
      assert.equal(await status(dav.copy("/group/from/", "/group/team/to/")), 201);
      const rights = `${ORDINARY.uid}:${TEAM}`;
      assert.deepEqual(snapshot(at("group/team")), {
        to: `folder 2755 ${rights}`,
        "to/sub": `folder 2755 ${rights}`,
        "to/sub/a": `file 644 ${rights} a`,
      });
      for (const from of ["/group/large/", "/group/large/a"])
        await dav.refuses(() => dav.copy(from, "/group/copy"), 413, /upload_bytes/);
    });

    it("counts uploads under way against the free space, and keeps no draft that does not fit", async (t) => {
      mount(t, `${site.folder}/signed`, { bind: mount(t, at("room"), { size: "1m" }) });
      const finish = await dav.beginPut("/room/first", at("room"), "x", "x".repeat(600 * KiB));
      assert.equal(await status(dav.announce("/room/", "second", 600 * KiB)), 507);
      const ann = davClient(site, { host: "signed.test", auth: "ann:a" });
      const { status: announced, headers } = await ann.announce("/", "third", 600 * KiB);
      assert.equal(announced, 201, "an anonymous visitor's claim does not hold up a user of another root");
      await ann.send("DELETE", headers.location, TUS);
      const { location } = (await dav.announce("/room/", "fourth", 300 * KiB)).headers;
      assert.equal(await finish(), 201);
      fs.writeFileSync(at("room/filler"), Buffer.alloc(300 * KiB));
      assert.equal(await status(dav.patch(location, 0, Buffer.alloc(300 * KiB))), 507);
      assert.deepEqual(fs.readdirSync(at("room")).sort(), ["filler", "first"]);
    });

    it("names files.dotfiles in every refusal that it causes", async () => {
      make("dots", { "repo/.git/HEAD": "", a: "a" });
      const requests = [
        () => dav.put("/dots/.a.XyZ123", "x"),
        () => dav.put("/dots/repo/.git/config", "x"),
        () => dav.send("MKCOL", "/dots/.git"),
        () => dav.announce("/dots/", ".env", 1),
        () => dav.move("/dots/a", "/dots/.a"),
        () => dav.remove("/dots/repo/"),
        () => dav.move("/dots/repo/", "/dots/other/"),
        () => dav.copy("/dots/repo/", "/dots/other/"),
      ];
      for (const request of requests) await dav.refuses(request, 403, /files\.dotfiles/);
    });

    it("sweeps nothing that a drive is mounted in, and puts back what a crash left aside", async (t) => {
      const [held, moved] = ["a", "b"].map((digit) => digit.repeat(32));
      const other = await startSite(t, runtime, {
        config: { files: { write: true } },
        files: { [`.portico-${held}.part/note`]: "note", [`.portico-${moved}.part-old/a`]: "a", "real/photo": "photo" },
      });
      await other.stop();
      mount(t, `${other.root}/.portico-${held}.part/usb`, { bind: `${other.root}/real` });
      for (const [id, home] of [[held], [moved, `${other.root}/home`]]) {
        const note = JSON.stringify({ draft: `${other.root}/.portico-${id}.part`, home });
        writeTree(other.data, { [`uploads/${id}.draft`]: note });
        fs.utimesSync(`${other.data}/uploads/${id}.draft`, 0, 0);
      }
      await other.start();
      await Promise.all([other.logs("a drive is mounted at"), other.logs("was interrupted")]);
      const names = Object.keys(snapshot(other.root)).map((name) => name.replace(`.portico-${held}.part`, "hidden"));
      assert.deepEqual(names, [
        "hidden",
        "hidden/note",
        "hidden/usb",
        "hidden/usb/photo",
        "home",
        "home/a",
        "real",
        "real/photo",
      ]);
    });
  }),
);

onEachRuntime("writers that meet", (runtime) => {
  const plan = (files = {}, root = "www") => ({
    routes: {
      "site.test": { root, files: { write: true, ...files } },
      "inner.test": { root: "alias", files: { write: true } },
      "drop.test": { root: "drop", files: { write: "add" } },
    },
  });
  const site = sharedSite(runtime, {
    args: ["--workers", "2"],
    config: plan(),
    files: { "sub/": "", "tus/": "", "a.txt": "old" },
    beside: { alias: { link: "www/sub" }, "drop/": "", "moved/a.txt": "other" },
  });
  const dav = davClient(site);

  it("lets one win a condition, by whichever root they come", async () => {
    const inner = davClient(site, { host: "inner.test" });
    for (let round = 0; round < 30; round++) {
      const condition = { "If-None-Match": "*" };
      const answers = await Promise.all([
        dav.put(`/sub/${round}`, "a", condition),
        inner.put(`/${round}`, "b", condition),
      ]);
      assert.deepEqual(answers.map(({ status }) => status).sort(), [201, 412], `round ${round}`);
    }
  });

  it("takes only one of two PATCHes for the same offset", async () => {
    const { location } = (await dav.announce("/tus/", "a", 4)).headers;
    const lines = [
      "Host: site.test",
      "Tus-Resumable: 1.0.0",
      "Upload-Offset: 0",
      "Content-Length: 2",
      "Expect: 100-continue",
    ];
    const wires = [..."abcdef"].map(() =>
      site.wire().send(head(`PATCH ${location}`, ...lines, "Content-Type: application/offset+octet-stream")),
    );
    await until("each to be asked for its body", () => wires.every(({ text }) => text.includes(" 100 ")));
    for (const [index, wire] of wires.entries()) wire.send(`${index}${index}`);
    const statuses = () => wires.map(({ text }) => /HTTP\S+ ([2-5]\d\d)/.exec(text)?.[1]);
    await until("the answers", () => statuses().every(Boolean));
    assert.deepEqual(statuses().sort(), ["204", "409", "409", "409", "409", "409"]);
    assert.equal((await dav.patch(location, 2, "..")).status, 204);
    assert.equal(fs.readFileSync(`${site.root}/tus/a`, "utf8"), `${String(statuses().indexOf("204")).repeat(2)}..`);
  });

  const reloads = {
    "allows only adding": plan({ write: "add" }),
    "hides the file": plan({ hide: ["*.txt"] }),
    "moves the root": plan({}, "moved"),
    "makes its path read-only": { routes: { ...plan().routes, "site.test/a.txt": { files: { write: false } } } },
  };
  for (const [what, config] of Object.entries(reloads))
    it(`does not finish an overwrite after a reload that ${what}`, async () => {
      const finish = await dav.beginPut("/a.txt", site.root, "ne", "w");
      await site.reconfigure(config);
      assert.ok([0, 403].includes(await finish()));
      await until("the draft to go", () => draftsIn(site.root).length === 0);
      const contents = ["www", "moved"].map((folder) => fs.readFileSync(`${site.folder}/${folder}/a.txt`, "utf8"));
      assert.deepEqual(contents, ["old", "other"]);
      await site.reconfigure(plan());
    });

  it("finishes an overwrite after a reload that has no bearing on it", async () => {
    const finish = await dav.beginPut("/a.txt", site.root, "ne", "w");
    await site.reconfigure(plan({ hide: ["*.key"] }));
    assert.deepEqual([await finish(), fs.readFileSync(`${site.root}/a.txt`, "utf8")], [204, "new"]);
  });

  it("drops the oldest empty announcement of a flood, and nobody's upload", async () => {
    const drop = davClient(site, { host: "drop.test" });
    const begun = (await drop.announce("/", "begun", 2)).headers.location;
    await drop.patch(begun, 0, "a");
    const first = (await drop.announce("/", "first", 5)).headers.location;
    for (let count = 0; count < 1000; count += 20)
      await Promise.all(Array.from({ length: 20 }, (_, index) => drop.announce("/", `f${count + index}`, 5)));
    assert.equal((await drop.announce("/", "late", 5)).status, 201);
    assert.deepEqual([(await drop.patch(first, 0, "a")).status, (await drop.patch(begun, 1, "b")).status], [404, 204]);
    assert.ok(draftsIn(`${site.folder}/drop`).length <= 1000);
  });

  it("takes --dotfiles for a folder only", async () => {
    const { status, stderr } = await cli(runtime, ["--dotfiles"], { cwd: site.folder });
    assert.equal(status, 2);
    assert.match(stderr, /"dotfiles": true/);
  });
});
