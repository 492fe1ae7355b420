// Rules of writing that only show when two clients, or a client and a crash, get in each other's way.
import assert from "node:assert/strict";
import fs from "node:fs";
import { it } from "node:test";
import { hashSync } from "bcryptjs";
import { mount, needsMounts, STRANGER } from "../support/disks.js";
import { onEachRuntime, sharedSite, startSite, until, writeTree } from "../support/index.js";
import { davClient, draftsIn, TUS } from "../support/webdav.js";

const LOCK = '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
const TRASH = ".portico-trash";
const KEEP = { "Portico-Trash": "1" };
const KiB = 1024;

onEachRuntime("safeguards of writing", (runtime) => {
  const users = { ann: hashSync("a", 4), bob: hashSync("b", 4) };
  const site = sharedSite(runtime, {
    config: {
      routes: {
        "site.test": { root: "www", files: { write: true } },
        "signed.test": { root: "www", files: { write: true }, auth: { users } },
      },
    },
  });
  const dav = davClient(site);
  const [ann, bob] = ["ann:a", "bob:b"].map((auth) => davClient(site, { host: "signed.test", auth }));
  const at = (name) => `${site.root}/${name}`;
  const read = (name) => fs.readFileSync(at(name), "utf8");
  const status = async (answer) => (await answer).status;
  const lock = async (target, client = dav) => (await client.send("LOCK", target, {}, LOCK)).headers["lock-token"];

  it("neither deletes, moves nor replaces a folder that holds a locked file", async () => {
    writeTree(site.root, { "office/sub/doc": "doc", "spare/a": "" });
    await lock("/office/sub/doc");
    await dav.refuses(() => dav.remove("/office/"), 423, /office\/sub\/doc/);
    await dav.refuses(() => dav.move("/office/", "/elsewhere/"), 423, /office\/sub\/doc/);
    await dav.refuses(() => dav.copy("/spare/", "/office/"), 423, /office\/sub\/doc/);
  });

  it("compares If-None-Match weakly", async () => {
    const { etag } = (await dav.put("/tagged", "old")).headers;
    await dav.refuses(() => dav.put("/tagged", "new", { "If-None-Match": `W/${etag}` }), 412, /condition/);
  });

  it("lets only its own user release a lock", async () => {
    const token = { "Lock-Token": await lock("/anns", ann) };
    await bob.refuses(() => bob.send("UNLOCK", "/anns", token), 403, /another user's/);
    assert.equal(await status(ann.send("UNLOCK", "/anns", token)), 204);
  });

  it("grants a lock for a day at most", async () => {
    assert.match((await dav.send("LOCK", "/long", { Timeout: "Second-9999999" }, LOCK)).text, /Second-86(?:400|39\d)</);
  });

  it("ends a lock when its file is deleted or moved away", async () => {
    assert.equal(await status(dav.remove("/deleted", { If: `(${await lock("/deleted")})` })), 204);
    assert.equal(await status(dav.move("/moved", "/moved2", { If: `(${await lock("/moved")})` })), 201);
    assert.deepEqual(
      { deleted: await status(dav.put("/deleted", "new")), moved: await status(dav.put("/moved", "new")) },
      { deleted: 201, moved: 201 },
    );
  });

  it("does not count an upload's written bytes twice against the free space", needsMounts, async (t) => {
    const disk = mount(t, at("room"), { size: "1m" });
    const finish = await dav.beginPut("/room/first", disk, "x".repeat(500 * KiB), "x");
    await until("its bytes", () => fs.statSync(`${disk}/${draftsIn(disk)[0]}`).size === 500 * KiB);
    assert.equal(await status(dav.put("/room/second", Buffer.alloc(300 * KiB))), 201);
    assert.equal(await finish(), 201);
  });

  it("recovers what a crash left aside under a new name, if its own is taken", async (t) => {
    const id = "a".repeat(32);
    const own = await startSite(t, runtime, {
      config: { files: { write: true } },
      files: { [`.portico-${id}.part-old`]: "older", doc: "newer" },
    });
    await own.stop();
    const note = JSON.stringify({ draft: `${own.root}/.portico-${id}.part`, home: `${own.root}/doc` });
    writeTree(own.data, { [`uploads/${id}.draft`]: note });
    fs.utimesSync(`${own.data}/uploads/${id}.draft`, 0, 0);
    await own.start();
    await own.logs("was interrupted");
    const files = fs.readdirSync(own.root).map((name) => [name, fs.readFileSync(`${own.root}/${name}`, "utf8")]);
    assert.deepEqual(Object.fromEntries(files), { doc: "newer", "Recovered aaaaaaaa doc": "older" });
  });

  it("moves no folder that holds a trash to another disk", needsMounts, async (t) => {
    writeTree(at("shelf"), { a: "a", [`${TRASH}/entry/b`]: "b" });
    mount(t, at("usb"));
    await dav.refuses(() => dav.move("/shelf/", "/usb/shelf/"), 403, /holds a trash/);
  });

  it("uses no trash folder that another user made in a sticky folder", needsMounts, async (t) => {
    const disk = writeTree(mount(t, at("public")), { secret: "secret", [`${TRASH}/`]: "" });
    fs.chmodSync(disk, 0o1777);
    fs.chownSync(`${disk}/${TRASH}`, STRANGER, STRANGER);
    await dav.refuses(() => dav.remove("/public/secret", KEEP), 403, /could keep a trash/);
  });

  it("keeps a whole tus upload that meets a lock, and finishes it once the lock is gone", async () => {
    const { location } = (await dav.announce("/", "busy", 3)).headers;
    const token = await lock("/busy");
    assert.equal(await status(dav.patch(location, 0, "new")), 423);
    await dav.send("UNLOCK", "/busy", { "Lock-Token": token });
    assert.deepEqual([await status(dav.send("HEAD", location, TUS)), read("busy")], [200, "new"]);
  });

  it("checks a tus upload's conditions again at its end", async () => {
    const { location } = (await davClient(site, { headers: { "If-None-Match": "*" } }).announce("/", "raced", 4))
      .headers;
    await dav.put("/raced", "first");
    assert.deepEqual([await status(dav.patch(location, 0, "late")), read("raced")], [412, "first"]);
  });
});
