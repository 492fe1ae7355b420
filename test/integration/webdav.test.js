import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { it } from "node:test";
import { hashSync } from "bcryptjs";
import { Upload } from "tus-js-client";
import { needsTool, onEachRuntime, runTool, sharedSite, sleep, startSite, tempFolder } from "../support/index.js";
import { assertInOrder } from "../support/statuses.js";

const LOCK = '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
const users = { ann: hashSync("a", 4), bob: hashSync("b", 4) };
const LARGE = randomBytes(3 << 20);
const TUS = { "Tus-Resumable": "1.0.0" };

onEachRuntime("WebDAV and tus", (runtime) => {
  const site = sharedSite(runtime, {
    args: ["--workers", "2"],
    config: {
      cors: { origins: ["https://other.test"] },
      routes: {
        "127.0.0.1": { root: "www", files: { write: true } },
        "site.test": { root: "www", files: { write: true }, auth: { users } },
        "read.test": { root: "read" },
        "home.test": { root: "read/site" },
      },
    },
    files: { "tus/": "" },
    beside: { "read/a & b": "", "read/.hidden": "", "read/site/index.html": "", "read/site/unlisted": "" },
  });
  const url = (path) => `http://127.0.0.1:${site.ports.open}${path}`;
  const dav = (method, target, headers, body, more) =>
    site.request(target, { host: "127.0.0.1", method, headers, body, ...more });

  it("passes all of litmus", needsTool("litmus", "apt-get install litmus"), async () => {
    const { stdout } = await runTool("litmus", ["-k", url("/")], { cwd: tempFolder() });
    const passed = [...stdout.matchAll(/(\d+) passed, 0 failed/g)].map(([, count]) => Number(count));
    assert.deepEqual([passed, /WARNING/.test(stdout)], [[16, 13, 30, 41, 4], false], stdout);
  });

  it(
    "is a remote that rclone syncs to and from, with times",
    needsTool("rclone", "apt-get install rclone"),
    async () => {
      const cwd = tempFolder({ "in/a b+%#.txt": "a", "in/sub/\u00e9/large": LARGE, "in/gone": "" });
      const rclone = async (...args) => {
        const flags = ["--webdav-url", url("/"), "--webdav-vendor", "owncloud", "--config", "", "--retries", "1"];
        const { status, stderr } = await runTool("rclone", [...args, ...flags], { cwd });
        assert.equal(status, 0, stderr);
      };
      fs.utimesSync(`${cwd}/in/a b+%#.txt`, 1e9, 1e9);
      await rclone("sync", "in", ":webdav:backup");
      fs.rmSync(`${cwd}/in/gone`);
      await rclone("sync", "in", ":webdav:backup");
      await rclone("moveto", ":webdav:backup", ":webdav:moved");
      await rclone("sync", ":webdav:moved", "out");
      assert.deepEqual(fs.readdirSync(`${cwd}/out`), ["a b+%#.txt", "sub"]);
      assert.ok(fs.readFileSync(`${cwd}/out/sub/\u00e9/large`).equals(LARGE));
      assert.equal(fs.statSync(`${cwd}/out/a b+%#.txt`).mtimeMs, 1e12);
    },
  );

  it("works with cadaver", needsTool("cadaver", "apt-get install cadaver"), async () => {
    const cwd = tempFolder({ a: "text" });
    const input = "mkcol c\ncd c\nput a\nlock a\nput a\nunlock a\nmove a b\nls\nget b back\nquit\n";
    const { stdout } = await runTool("cadaver", [url("/")], { cwd, input, env: { HOME: cwd } });
    assert.doesNotMatch(stdout, /failed/);
    assert.equal(fs.readFileSync(`${cwd}/back`, "utf8"), "text");
  });

  it("follows Explorer's way of saving, and holds the lock in every worker and against other users", async () => {
    const as = (auth) => ({ host: "site.test", auth });
    assert.equal((await dav("PUT", "/doc", {}, "")).status, 201);
    const locked = await dav("LOCK", "/doc", { Timeout: "Second-180" }, LOCK, as("ann:a"));
    const If = `(${locked.headers["lock-token"]})`;
    assert.match(locked.text, /Second-180/);
    for (let round = 0; round < 12; round++) assert.equal((await dav("PUT", "/doc", {}, "x")).status, 423);
    assert.equal((await dav("PUT", "/doc", { If }, "x", as("bob:b"))).status, 423);
    assert.equal((await dav("PUT", "/doc", { If }, "real", as("ann:a"))).status, 204);
    const time =
      '<z:Win32LastModifiedTime xmlns:z="urn:schemas-microsoft-com:">Sun, 09 Sep 2001 01:46:40 GMT</z:Win32LastModifiedTime>';
    const update = `<propertyupdate xmlns="DAV:"><set><prop>${time}</prop></set></propertyupdate>`;
    assert.match((await dav("PROPPATCH", "/doc", { If }, update, as("ann:a"))).text, /200 OK/);
    assert.equal(fs.statSync(`${site.root}/doc`).mtimeMs, 1e12);
  });

  it("lets a lock run out", async () => {
    await dav("LOCK", "/brief", { Timeout: "Second-1" }, LOCK);
    await sleep(1100);
    assert.equal((await dav("DELETE", "/brief")).status, 204);
  });

  it("tells Finder the quota and gvfs of WebDAV", async () => {
    const quota = await dav(
      "PROPFIND",
      "/",
      { Depth: "0" },
      '<propfind xmlns="DAV:"><prop><quota-available-bytes/></prop></propfind>',
    );
    assert.match(quota.text, /quota-available-bytes>\d+</);
    assert.equal((await dav("OPTIONS", "/tus", { Origin: "https://other.test" })).headers.dav, "1, 2");
  });

  it("lists a read-only root, but not a site that an index.html keeps unlisted", async () => {
    const list = (host, target) => dav("PROPFIND", target, { Depth: "1" }, undefined, { host });
    const hrefs = async (...args) =>
      [...(await list(...args)).text.matchAll(/href>(\/[^<]*)/g)].map(([, href]) => href).sort();
    assert.deepEqual(await hrefs("read.test", "/"), ["/", "/a%20%26%20b", "/site/"]);
    assert.equal((await hrefs("read.test", "/site")).length, 3);
    assert.equal((await list("home.test", "/")).status, 403);
    assert.equal((await dav("MKCOL", "/new", {}, undefined, { host: "read.test" })).status, 403);
  });

  it("refuses entities, and XML that is too deep or too large", async () => {
    const bodies = [
      '<!DOCTYPE a [<!ENTITY e SYSTEM "file:///x">]><propfind xmlns="DAV:"><allprop/>&e;</propfind>',
      `<propfind xmlns="DAV:"><prop>${"<a>".repeat(99)}${"</a>".repeat(99)}</prop></propfind>`,
      `<propfind xmlns="DAV:"><allprop/>${" ".repeat(200_000)}</propfind>`,
    ];
    const statuses = await Promise.all(
      bodies.map(async (body) => (await dav("PROPFIND", "/", { Depth: "0" }, body)).status),
    );
    assertInOrder(statuses, { entity: 400, "too deep": 400, "too large": 413 });
  });

  it("resumes an upload of tus-js-client after a kill", async (t) => {
    const own = await startSite(t, runtime, { config: { domain_local: ["127.0.0.1"], files: { write: true } } });
    const options = {
      endpoint: `http://127.0.0.1:${own.ports.open}/`,
      metadata: { filename: "\u00e9.bin" },
      chunkSize: 1 << 20,
      retryDelays: null,
    };
    const uploadUrl = await new Promise((resolve, onError) => {
      const first = new Upload(LARGE, {
        ...options,
        onError,
        onChunkComplete: () => first.abort().then(() => resolve(first.url)),
      });
      first.start();
    });
    await own.stop();
    assert.equal(fs.existsSync(`${own.root}/\u00e9.bin`), false);
    await own.start();
    const offsets = [];
    const onChunkComplete = (_, offset) => offsets.push(offset >> 20);
    await new Promise((onSuccess, onError) =>
      new Upload(LARGE, { ...options, uploadUrl, onChunkComplete, onSuccess, onError }).start(),
    );
    assert.deepEqual([offsets, fs.readdirSync(own.root).length], [[2, 3], 2]);
    assert.ok(fs.readFileSync(`${own.root}/\u00e9.bin`).equals(LARGE));
  });

  it("checks a tus upload's name, offset and length, and ends or expires it", async () => {
    const announce = (name) =>
      dav("POST", "/tus/", { ...TUS, "Upload-Length": 4, "Upload-Metadata": `filename ${btoa(name)}` });
    for (const [name, status] of [
      ["../a", 400],
      ["..", 400],
      [".env", 403],
    ])
      assert.equal((await announce(name)).status, status);
    const [ended, stale] = [(await announce("a")).headers.location, (await announce("b")).headers.location];
    const patch = async (target, offset, body) =>
      (
        await dav(
          "PATCH",
          target,
          { ...TUS, "Upload-Offset": offset, "Content-Type": "application/offset+octet-stream" },
          body,
        )
      ).status;
    assert.deepEqual(
      {
        wrongOffset: await patch(ended, 1, "a"),
        tooLong: await patch(ended, 0, "abcde"),
        fits: await patch(ended, 0, "ab"),
      },
      { wrongOffset: 409, tooLong: 413, fits: 204 },
    );
    assert.equal((await dav("HEAD", ended, TUS, undefined, { host: "site.test", auth: "bob:b" })).status, 404);
    assert.equal((await dav("DELETE", ended, TUS)).status, 204);
    fs.utimesSync(`${site.data}/uploads/${stale.split("=")[1]}.upload`, 0, Date.now() / 1000 - 86_401);
    assert.deepEqual(
      [await patch(ended, 2, "cd"), await patch(stale, 0, "ab"), fs.readdirSync(`${site.root}/tus`).length],
      [404, 404, 1],
    );
  });
});
