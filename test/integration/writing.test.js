import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { it } from "node:test";
import { gunzipSync, gzipSync } from "node:zlib";
import { compareSync, hashSync } from "bcryptjs";
import {
  BROWSER,
  cli,
  freePort,
  head,
  onEachRuntime,
  Program,
  request,
  sharedSite,
  sleep,
  startSite,
  tempFolder,
  until,
} from "../support/index.js";
import { assertInOrder, tally } from "../support/statuses.js";

const auth = { users: { ann: hashSync("secret", 4) } };
const draftsIn = (folder) => fs.readdirSync(folder).filter((name) => name.startsWith(".portico-"));

onEachRuntime("writing", (runtime) => {
  const site = sharedSite(runtime, {
    config: {
      limits: { upload_bytes: 1 << 20 },
      routes: {
        "site.test": {
          root: "www",
          files: { write: true, hide: ["*.key", "/goal/secret"] },
          headers: { "Content-Security-Policy": "img-src *" },
        },
        "site.test/outer/guarded": { auth },
        "site.test/unborn/guarded": { auth },
        "site.test/keep/fixed": { files: { write: false } },
        "site.test/mirror": { root: "www" },
        "drop.test": { root: "drop", files: { write: "add" } },
        "top.test": { root: ".", files: { write: true, dotfiles: true } },
      },
    },
    files: {
      "old.txt": "old",
      "outer/guarded/a": "guarded",
      "keep/fixed/a": "fixed",
      "keys/a.key": "key",
      "dotted/.env": "dot",
      "linked/out": { link: "../../outside" },
      "planted/guarded/a": "",
      "planted2/secret": "",
      "caf\u00e9.txt": "composed",
      "mac/.DS_Store": "",
      alias: { link: "keep/fixed" },
    },
    beside: { outside: "outside", "drop/taken": "first", "drop/index.html": "mine" },
  });
  const send = async (method, target, options) => (await site.request(target, { method, ...options })).status;
  const put = (target, body, options) => send("PUT", target, { body, ...options });
  const move = (from, to, method = "MOVE", options = {}) =>
    send(method, from, { headers: { Destination: to }, ...options });
  const stored = (name) => fs.readFileSync(`${site.root}/${name}`, "utf8");

  it("keeps the mode and the old file until the new one is whole, and shows it at once", async () => {
    fs.chmodSync(`${site.root}/old.txt`, 0o640);
    const wire = site.wire().send(`${head("PUT /old.txt", "Host: site.test", "Content-Length: 9")}half`);
    const [draft] = await until("a draft", () => draftsIn(site.root).length > 0 && draftsIn(site.root));
    assert.equal(await send("GET", `/www/${draft}`, { host: "top.test" }), 404);
    wire.socket.destroy();
    await until("the draft to go", () => draftsIn(site.root).length === 0);
    assert.equal(stored("old.txt"), "old");
    for (const text of ["one", "two", "six"]) {
      assert.equal(await put("/old.txt", text), 204);
      assert.equal((await site.request("/old.txt")).text, text);
    }
    assert.equal(fs.statSync(`${site.root}/old.txt`).mode & 0o777, 0o640);
  });

  it("lets one of many racing writers win a condition", async () => {
    const race = async (headers) =>
      tally(await Promise.all([..."abcdefgh"].map((text) => put("/race", text, { headers }))));
    assert.deepEqual(await race({ "If-None-Match": "*" }), { 201: 1, 412: 7 });
    assert.deepEqual(await race({ "If-Match": (await site.request("/race")).headers.etag }), { 204: 1, 412: 7 });
    assert.equal(await put("/race", "", { headers: { "If-Unmodified-Since": new Date(0).toUTCString() } }), 412);
  });

  it("bounds a file, whether or not its length is declared", async () => {
    for (const headers of [{}, { "Transfer-Encoding": "chunked" }])
      assert.equal(await put("/huge", randomBytes((1 << 20) + 1), { headers }), 413);
    assert.deepEqual([fs.existsSync(`${site.root}/huge`), draftsIn(site.root)], [false, []]);
  });

  it("writes nothing that could not be read", async () => {
    for (const target of ["/.env", "/new.KEY", "/linked/out", "/keep/fixed/b", "/alias/b", "/a%2Fb"]) {
      assert.equal(await put(target, "x"), 403, target);
      assert.equal(await move("/old.txt", target, "COPY"), 403, target);
    }
    const top = { host: "top.test" };
    for (const target of ["/config.json", "/CONFIG.json.bak", "/data/ca/root.key", "/data/new", "/www/outer/guarded/b"])
      assert.equal(await put(target, "x", top), 403, target);
    assert.deepEqual(
      [await send("DELETE", "/data", top), await move("/config.json", "/stolen", "COPY", top)],
      [403, 404],
    );
    assert.equal(await move("/old.txt", "/outer/guarded/b"), 403);
    assert.equal(await move("/old.txt", "http://drop.test/b"), 403);
    assert.equal(fs.readFileSync(`${site.folder}/outside`, "utf8"), "outside");
  });

  it("leaves a folder alone that holds such a thing, or would put one in place", async () => {
    for (const folder of ["/outer", "/keys", "/dotted", "/linked", "/keep"]) {
      const results = {
        deleted: await send("DELETE", folder),
        moved: await move(folder, "/elsewhere"),
        replaced: await move("/old.txt", folder),
      };
      assert.deepEqual({ folder, ...results }, { folder, deleted: 403, moved: 403, replaced: 403 });
      if (folder !== "/keep") assert.equal(await move(folder, "/elsewhere", "COPY"), 403, folder);
    }
    assert.deepEqual([await move("/planted", "/unborn"), await move("/planted2", "/goal", "COPY")], [403, 403]);
    assert.deepEqual(
      [await move("/planted", "/planted/guarded/in"), await move("/planted/guarded", "/planted")],
      [403, 403],
    );
    assert.deepEqual(
      [stored("outer/guarded/a"), stored("planted/guarded/a"), await send("DELETE", "/mac")],
      ["guarded", "", 204],
    );
  });

  it("only adds to a drop box, whose page no index.html takes away", async () => {
    const drop = { host: "drop.test" };
    assert.deepEqual([await put("/new", "x", drop), await send("MKCOL", "/folder", drop)], [201, 201]);
    const refused = [
      put("/taken", "x", drop),
      send("DELETE", "/taken", drop),
      move("/taken", "/b", "MOVE", drop),
      move("/new", "/taken", "COPY", drop),
      send("LOCK", "/taken", drop),
    ];
    assertInOrder(await Promise.all(refused), { replace: 403, delete: 403, move: 403, copyOnto: 403, lock: 403 });
    assert.match((await site.request("/", { ...drop, headers: BROWSER })).text, /data-write="add"/);
  });

  it("sandboxes what could run, whatever policy is configured, and refuses other origins", async () => {
    for (const name of ["a.html", "a.svg", "a.xml", "a.xhtml"]) {
      await put(`/${name}`, "<a/>");
      assert.equal((await site.request(`/${name}`)).headers["content-security-policy"], "img-src *, sandbox");
    }
    for (const headers of [{ Origin: "null" }, { Origin: "http://other.test" }, { "Sec-Fetch-Site": "same-site" }])
      assert.equal(await put("/b", "", { headers }), 403);
    assert.equal(await send("GET", "/a"), 404);
  });

  it("lets no upload stand in for another file, or run by way of a read-only route", async () => {
    await put("/report.txt", "true ".repeat(99));
    await put("/report.txt.gz", gzipSync("forged"));
    const { body } = await site.request("/report.txt", { headers: { "Accept-Encoding": "gzip" } });
    assert.match(String(gunzipSync(body)), /^true/);
    await put("/page.html", "<a>");
    assert.match((await site.request("/mirror/page")).headers["content-security-policy"], /sandbox/);
    assert.equal(await send("MKCOL", "/.well-known"), 403);
  });

  it("removes no folder for a request that means less, moves no link away, and keeps a copy private", async () => {
    await send("MKCOL", "/own");
    fs.chmodSync(`${site.root}/own`, 0o700);
    fs.symlinkSync("old.txt", `${site.root}/link`);
    assert.deepEqual(
      [await send("DELETE", `/own/?upload=${"0".repeat(32)}`), await send("DELETE", "/own/?glob=*.tmp")],
      [412, 400],
    );
    assert.deepEqual([await move("/link", "/own/old.txt"), await move("/own", "/own2", "COPY")], [403, 201]);
    assert.equal(fs.statSync(`${site.root}/own2`).mode & 0o777, 0o700);
  });

  it("takes what Finder, Joplin and rclone send", async () => {
    const chunks = (expected) => ({
      headers: { "Transfer-Encoding": "chunked", "X-Expected-Entity-Length": expected },
    });
    assert.deepEqual(
      [await put("/cafe%CC%81.txt", "cut", chunks(9)), await put("/cafe%CC%81.txt", "new", chunks(3))],
      [400, 204],
    );
    assert.deepEqual([stored("caf\u00e9.txt"), (await site.request("/cafe%CC%81.txt")).text], ["new", "new"]);
    assert.deepEqual(
      [await put("/._a", "x"), await put("/.DS_Store", "x"), fs.existsSync(`${site.root}/._a`)],
      [201, 201, false],
    );
    assert.equal(
      await put("/note.md", "", { headers: { "If-None-Match": "JoplinIgnore-1", "X-OC-Mtime": "1000000000" } }),
      201,
    );
    assert.deepEqual([fs.statSync(`${site.root}/note.md`).mtimeMs, await send("MKCOL", "/keys/")], [1e12, 405]);
  });

  it("lets Joplin make its dot folders where dotfiles are on", async () => {
    assert.deepEqual(
      [await send("MKCOL", "/.sync/"), await send("MKCOL", "/www/.sync/", { host: "top.test" })],
      [403, 201],
    );
  });

  it("removes the draft that a kill left, once it is stale", async (t) => {
    const own = await startSite(t, runtime, { config: { files: { write: true } } });
    own.wire().send(`${head("PUT /a", "Host: site.test", "Content-Length: 9")}half`);
    await until("a draft", () => draftsIn(own.root).length > 0);
    await own.stop();
    for (const name of fs.readdirSync(`${own.data}/uploads`))
      fs.utimesSync(`${own.data}/uploads/${name}`, 0, Date.now() / 1000 - 121);
    await own.start();
    await until("the sweep", () => fs.readdirSync(own.root).join() === "index.html");
  });

  it("answers 507 when the disk takes no more, and keeps the old file", {
    skip: process.getuid?.() !== 0 && "mounting takes root",
  }, async (t) => {
    const folder = tempFolder();
    if (spawnSync("mount", ["-t", "tmpfs", "-o", "size=64k", "none", folder]).status !== 0)
      return t.skip("this system allows no mount");
    t.after(() => spawnSync("umount", ["--lazy", folder]));
    const routes = { "site.test": { root: "www" }, "site.test/small": { root: folder } };
    const own = await startSite(t, runtime, { config: { files: { write: true }, routes } });
    fs.writeFileSync(`${folder}/a`, "old");
    for (const headers of [{}, { "Transfer-Encoding": "chunked" }])
      assert.equal((await own.request("/small/a", { method: "PUT", body: randomBytes(200_000), headers })).status, 507);
    assert.deepEqual([fs.readdirSync(folder), fs.readFileSync(`${folder}/a`, "utf8")], [["a"], "old"]);
    assert.equal((await own.request("/small/a", { method: "MOVE", headers: { Destination: "/moved" } })).status, 201);
    assert.deepEqual([fs.readdirSync(folder), fs.readFileSync(`${own.root}/moved`, "utf8")], [[], "old"]);
  });

  it("cuts an upload when a reload turns writing off", async (t) => {
    const own = await startSite(t, runtime, { config: { files: { write: true } } });
    const wire = own.wire().send(`${head("PUT /a", "Host: site.test", "Content-Length: 8")}half`);
    await until("a draft", () => draftsIn(own.root).length > 0);
    fs.writeFileSync(
      `${own.folder}/config.json`,
      fs.readFileSync(`${own.folder}/config.json`, "utf8").replace("true", "false"),
    );
    await own.logs("files.write is off");
    wire.send("rest");
    await sleep(100);
    assert.deepEqual(fs.readdirSync(own.root), ["index.html"]);
  });

  it("needs no password on loopback, and refuses to open a writable root to the network unasked", async (t) => {
    const [cwd, port] = [tempFolder({ "www/": "" }), await freePort()];
    const program = new Program(runtime, ["www", "--write", "--port", String(port), "--data", "data"], { cwd });
    t.after(() => program.stop());
    await program.prints("files can be added");
    assert.equal((await request("/a", { port, method: "PUT", body: "" })).status, 201);
    const check = async (server, ...args) => {
      fs.writeFileSync(`${cwd}/config.json`, JSON.stringify({ a: server }));
      const { status, stderr } = await cli(runtime, args.length > 0 ? args : ["check"], { cwd });
      return status === 0 ? "ok" : stderr;
    };
    const route = { root: "www", files: { write: true } };
    assert.match(await check({ routes: { "a.test": route } }), /anyone on the network could write to "a.test"/);
    assert.match(await check({ files: { write: "add" } }), /anyone on the network/);
    assert.match(await check({ routes: { "a.test": { ...route, auth, php: 9000 } } }), /runs PHP/);
    assert.match(
      await check({ routes: { "a.test": { ...route, auth } }, http: { put: "cat" } }),
      /needs PUT for itself/,
    );
    assert.equal(await check({ routes: { "a.test": { ...route, auth: {} } } }), "ok");
    assert.match(await check({ bind: "127.0.0.1", routes: { "a.test": route } }, "--bind", "192.0.2.1"), /With --bind/);
  });
});

it("makes up a password for a folder that is shared for writing", async () => {
  const { loadSettings, readServeOptions } = await import("../../src/cli/serve-options.ts");
  const options = readServeOptions([tempFolder(), "--write", "--bind", "0.0.0.0"]);
  const [{ auth: guard }] = (await loadSettings(options)).settings.servers[0].rules;
  assert.ok(compareSync(options.password, guard.users.get("portico")));
  assert.notEqual(readServeOptions([".", "--write", "--bind", "::"]).password, options.password);
});
