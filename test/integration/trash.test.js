import assert from "node:assert/strict";
import fs from "node:fs";
import { it } from "node:test";
import { hashSync } from "bcryptjs";
import { mount, needsMounts, snapshot } from "../support/disks.js";
import { onEachRuntime, sharedSite, startSite, until, writeTree } from "../support/index.js";
import { davClient } from "../support/webdav.js";

const TRASH = ".portico-trash";
const PAGE = { "Portico-Trash": "1" };
const KiB = 1024;

onEachRuntime("the trash", (runtime) => {
  const site = sharedSite(runtime, {
    config: {
      routes: {
        "site.test": { root: "www", files: { write: true, hide: ["*.key"] } },
        "all.test": { root: "www", files: { write: true, trash: true, dotfiles: true, follow_symlinks: true } },
        "none.test": { root: "www", files: { write: true, trash: false } },
        "drop.test": { root: "www", files: { write: "add" } },
        "read.test": { root: "www" },
        "side.test": { root: "side", files: { dotfiles: true, follow_symlinks: true } },
        "site.test/private": { auth: { users: { ann: hashSync("a", 4) } } },
      },
    },
    beside: { "side/peek": { link: `../www/${TRASH}` } },
  });
  const [dav, all, none] = ["site.test", "all.test", "none.test"].map((host) => davClient(site, { host }));
  const make = (folder, tree) => writeTree(`${site.root}/${folder}`, tree);
  const read = (name) => fs.readFileSync(`${site.root}/${name}`, "utf8");
  const listed = async (client, folder) =>
    (await client.send("GET", `${folder}?trash`)).json.entries.map(({ path }) => path).sort();
  const idOf = async (answer) => (await answer).headers["portico-trash"];

  it("keeps what the page removes, all that any client does with true, and nothing with false", async () => {
    make("who", { a: "a", b: "b", c: "c", d: "d", e: "e", f: "f", g: "g", "h/i": "i", "j/k": "k", empty: "" });
    await Promise.all([dav.remove("/who/a"), dav.remove("/who/b", PAGE), none.remove("/who/c", PAGE)]);
    await Promise.all([
      all.put("/who/d", "new"),
      all.move("/who/e", "/who/f"),
      all.copy("/who/h", "/who/j"),
      all.put("/who/empty", "x"),
    ]);
    await all.patch((await all.announce("/who/", "g", 3)).headers.location, 0, "new");
    assert.deepEqual(await listed(dav, "/who/"), ["b", "d", "f", "g", "j"]);
  });

  it("restores the same file with its properties, into folders that have gone since", async () => {
    make("back", { "sub/deep/a": "a" });
    fs.chmodSync(`${site.root}/back/sub`, 0o700);
    const { ino } = fs.statSync(`${site.root}/back/sub/deep/a`);
    const update = '<propertyupdate xmlns="DAV:"><set><prop><tag xmlns="x:">red</tag></prop></set></propertyupdate>';
    await dav.send("PROPPATCH", "/back/sub/deep/a", {}, update);
    const id = await idOf(dav.remove("/back/sub/deep/a", PAGE));
    await dav.remove("/back/sub/");
    const { status, headers } = await dav.send("POST", `/back/?trash=${id}`);
    assert.deepEqual([status, headers.location], [201, "/back/sub/deep/a"]);
    assert.equal(fs.statSync(`${site.root}/back/sub/deep/a`).ino, ino, "a rename, not a copy");
    const modes = ["sub", "sub/deep"].map((name) => fs.statSync(`${site.root}/back/${name}`).mode & 0o777);
    assert.deepEqual(modes, [0o700, 0o755], "a private folder comes back private");
    assert.match((await dav.send("PROPFIND", "/back/sub/deep/a", { Depth: "0" })).text, />red</);
    assert.deepEqual([await listed(dav, "/back/"), (await dav.send("POST", `/back/?trash=${id}`)).status], [[], 404]);
  });

  it("replaces nothing in restoring unless told to, and then keeps that in turn", async () => {
    make("clash", { a: "first" });
    const id = await idOf(dav.put("/clash/a", "second", PAGE));
    await dav.refuses(() => dav.send("POST", `/clash/?trash=${id}`), 412, /has that name/);
    for (const [name, status] of [
      ["..%2Fout", 400],
      ["..", 400],
      [".env", 403],
      ["a.key", 403],
    ])
      await dav.refuses(() => dav.send("POST", `/clash/?trash=${id}&name=${name}`), status, /name/i);
    const second = await idOf(dav.send("POST", `/clash/?trash=${id}`, { ...PAGE, Overwrite: "T" }));
    assert.equal((await dav.send("POST", `/clash/?trash=${second}&name=a%20(2)`)).status, 201);
    assert.deepEqual([read("clash/a"), read("clash/a (2)")], ["first", "second"]);
  });

  it("shows, restores and removes only what the visitor could have deleted", async () => {
    make("seen", { open: "", ".env": "", "a.key": "", "keys/b.key": "" });
    make("private", { diary: "" });
    const ann = davClient(site, { auth: "ann:a", headers: PAGE });
    const secrets = [
      ...(await Promise.all([".env", "a.key", "keys"].map((name) => idOf(all.remove(`/seen/${name}`))))),
      await idOf(ann.remove("/private/diary")),
    ];
    await dav.remove("/seen/open", PAGE);
    assert.deepEqual([await listed(dav, "/seen/"), await listed(ann, "/private/")], [["open"], ["diary"]]);
    assert.deepEqual(
      (await listed(dav, "/")).filter((path) => /^(?:seen|private)/.test(path)),
      ["seen/open"],
    );
    for (const id of secrets)
      for (const method of ["POST", "DELETE"])
        await dav.refuses(() => dav.send(method, `/?trash=${id}`), 404, /no longer/);
    await dav.refuses(() => davClient(site, { host: "drop.test" }).send("GET", "/?trash"), 403, /trash only where/);
    await dav.refuses(() => dav.send("GET", "/?trash", { Origin: "http://other.test" }), 403, /other sites/);
    assert.doesNotMatch((await site.request("/?trash", { host: "read.test" })).text, /diary/);
    const [{ id }] = (await dav.send("GET", "/seen/?trash")).json.entries;
    assert.deepEqual([(await dav.remove(`/seen/?trash=${id}`)).status, await listed(dav, "/seen/")], [204, []]);
    assert.equal(fs.existsSync(`${site.root}/${TRASH}/${id}`), false);
  });

  it("is never served, listed, searched, zipped, copied or written, even with dotfiles or by a link", async () => {
    make("", { needle: "x", "shelf/a": "" });
    const id = await idOf(all.remove("/needle"));
    make("shelf", { [`${TRASH}/${id}/needle`]: "x" });
    for (const target of [`/${TRASH}/`, `/${TRASH}/${id}/needle`, `/${TRASH.toUpperCase()}/`]) {
      assert.equal((await all.send("GET", target)).status, 404, target);
      assert.equal((await all.remove(target)).status, 403, target);
    }
    assert.equal((await site.request(`/peek/${id}/needle`, { host: "side.test" })).status, 404);
    for (const query of ["?format=json", "?format=json&q=needle", "?format=json&glob=**/.*/**", "?format=zip", ""])
      assert.doesNotMatch((await all.send("GET", `/${query}`)).text, /needle|portico-trash/, query);
    assert.doesNotMatch((await all.send("PROPFIND", "/", { Depth: "1" })).text, /portico-trash/);
    assert.equal((await all.send("MKCOL", `/who/${TRASH}`)).status, 403);
    await all.copy("/shelf/", "/shelf2/");
    assert.deepEqual(fs.readdirSync(`${site.root}/shelf2`), ["a"]);
  });

  it("stays on each drive, and gives way, oldest first, to bytes that arrive", needsMounts, async (t) => {
    const disk = mount(t, `${site.root}/disk`, { size: "1m" });
    for (const name of ["old", "newer", "newest"]) {
      await all.put(`/disk/${name}`, Buffer.alloc(300 * KiB));
      await all.remove(`/disk/${name}`);
    }
    assert.equal(fs.readdirSync(`${disk}/${TRASH}`).length, 3);
    assert.equal((await all.announce("/disk/", "huge", 2000 * KiB)).status, 507);
    const { status, headers } = await all.announce("/disk/", "large", 300 * KiB);
    assert.deepEqual(
      [status, await listed(all, "/disk/")],
      [201, ["newer", "newest", "old"]],
      "words alone remove nothing",
    );
    assert.equal((await all.patch(headers.location, 0, Buffer.alloc(300 * KiB))).status, 204);
    assert.deepEqual(await listed(all, "/disk/"), ["newer", "newest"]);
    assert.equal((await all.copy("/disk/large", "/disk/copy")).status, 201);
    assert.deepEqual(await listed(all, "/disk/"), ["newest"]);
  });

  it("lets an entry go after 30 days, or sooner on a disk that is nearly full", needsMounts, async (t) => {
    const own = await startSite(t, runtime, {
      config: { files: { write: true, trash: true } },
      files: { a: "", b: "" },
    });
    const client = davClient(own);
    const disk = writeTree(mount(t, `${own.root}/disk`, { size: "1m" }), {
      c: Buffer.alloc(100 * KiB),
      d: Buffer.alloc(900 * KiB),
    });
    for (const [target, folder, days] of [
      ["a", own.root, 31],
      ["b", own.root, 29],
      ["disk/c", disk, 2],
      ["disk/d", disk, 1],
    ]) {
      const id = await idOf(client.remove(`/${target}`));
      const day = new Date(Date.now() - days * 86_400_000).toISOString().slice(0, 10).replaceAll("-", "");
      fs.renameSync(`${folder}/${TRASH}/${id}`, `${folder}/${TRASH}/${day}${id.slice(8)}`);
    }
    await own.stop();
    await own.start();
    await until("the sweep", async () => (await listed(client, "/")).length <= 2);
    assert.deepEqual(await listed(client, "/"), ["b", "disk/d"]);
    for (const { id } of (await client.send("GET", "/?trash")).json.entries) await client.remove(`/?trash=${id}`);
    assert.deepEqual(Object.keys(snapshot(own.root)), ["disk"], "an empty trash leaves no folder");
  });
});
