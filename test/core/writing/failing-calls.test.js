// Runs the server in this process, and fails each of a request's file-system calls in turn.
import assert from "node:assert/strict";
import fs from "node:fs";
import http from "node:http";
import { after, before, it } from "node:test";
import { serve } from "../../../src/adapters/library.ts";
import { mount, needsMounts, snapshot } from "../../support/disks.js";
import { request, tempFolder, writeTree } from "../../support/index.js";
import { davClient } from "../../support/webdav.js";

const CALLS =
  "access chmod copyFile lchown link lstat lutimes mkdir open readdir readFile readlink realpath rename rmdir stat statfs symlink unlink writeFile";
const TREE = { a: "a", b: "b", "docs/c": "c", "docs/sub/d": "d", "docs/link": { link: "c" }, "other/e": "e" };
const KEEP = { "Portico-Trash": "1" };

/** The calls of the request under way, which of them fails, and what happens `after` each. */
let watch;

function intercept(owner, name, label, describe = (args) => args) {
  const original = owner[name].bind(owner);
  owner[name] = async (...args) => {
    if (watch !== undefined && watch.calls.push([label, ...describe(args)]) === watch.failing)
      throw Object.assign(new Error(`${watch.code}: on purpose, ${label}`), { code: watch.code });
    const result = await original(...args);
    watch?.after?.(label);
    if (name === "open")
      for (const each of ["write", "writeFile", "sync", "truncate"]) intercept(result, each, each, () => [args[0]]);
    return result;
  };
}

const root = tempFolder();
let server;
let rounds = 0;
const agent = new http.Agent({ keepAlive: true });
const dav = davClient({
  request: (target, options) => request(target, { ...options, agent, port: server.ports.site.open }),
});

before(async () => {
  for (const name of CALLS.split(" ")) intercept(fs.promises, name, name);
  const site = {
    bind: "127.0.0.1",
    ports: { open: 0, secure: 0 },
    routes: { localhost: { root, files: { write: true } } },
  };
  server = await serve({ site }, { data: tempFolder(), log() {} });
});
after(() => {
  agent.destroy();
  return server.close();
});

async function uploadByTus(top) {
  const announced = await dav.announce(`${top}/`, "a", 3);
  return announced.status === 201 ? dav.patch(announced.headers.location, 0, "new") : announced;
}

/** Each is a request, and the mount that it needs. `top` is the URL of a fresh tree. */
const REQUESTS = {
  "a new file": [(top) => dav.put(`${top}/n:ew`, "new", { "X-OC-Mtime": "1000000000" })],
  "an overwrite": [(top) => dav.put(`${top}/a`, "new")],
  "an overwrite with a trash": [(top) => dav.put(`${top}/docs/c`, "new", KEEP)],
  "an overwrite in place": [(top) => dav.put(`${top}/a`, "new"), "a"],
  "a resumable upload": [uploadByTus],
  "a new folder": [(top) => dav.send("MKCOL", `${top}/new`)],
  "a file's removal": [(top) => dav.remove(`${top}/a`)],
  "a folder's removal": [(top) => dav.remove(`${top}/docs`)],
  "a removal with a trash": [(top) => dav.remove(`${top}/docs/sub`, KEEP)],
  "a move onto a file": [(top) => dav.move(`${top}/a`, `${top}/b`)],
  "a move onto a folder": [(top) => dav.move(`${top}/docs`, `${top}/other`)],
  "a change of case": [(top) => dav.move(`${top}/docs`, `${top}/Docs`)],
  "a copy onto a folder": [(top) => dav.copy(`${top}/docs`, `${top}/other`, KEEP)],
  "a folder's move to another disk": [(top) => dav.move(`${top}/docs`, `${top}/disk/other`), "disk"],
  "a file's move to another disk": [(top) => dav.move(`${top}/a`, `${top}/disk/b`), "disk"],
};

function empty(folder, kept) {
  for (const name of fs.readdirSync(folder)) if (name !== kept) fs.rmSync(`${folder}/${name}`, { recursive: true });
}

/** For each test that has a mount, the latest place of the folder that holds it. */
const holders = new Map();

/** A tree at a path that the server has never seen. Mounting is slow, so a test's mount moves from tree to tree. */
function freshTree(t, mounted) {
  const top = `${root}/${++rounds}`;
  // Each listing opens every entry of the root's trash, so only the oldest stays, as a stranger among the new ones.
  const trash = `${root}/.portico-trash`;
  if (fs.existsSync(trash)) empty(trash, fs.readdirSync(trash).sort()[0]);
  const holder = holders.get(t);
  if (holder) {
    fs.renameSync(holder.place, top);
    empty(top, mounted);
    holder.place = top;
  }
  writeTree(top, TREE);
  if (mounted && !holder) {
    const first = { place: top };
    holders.set(t, first);
    // It is unmounted where it was mounted.
    t.after(() => fs.renameSync(first.place, top));
    mount(t, `${top}/${mounted}`, mounted === "a" ? { bind: `${tempFolder({ a: "a" })}/a` } : {});
  }
  fs.chmodSync(`${top}/a`, 0o640);
  if (mounted === "disk") {
    empty(`${top}/disk`);
    writeTree(`${top}/disk`, { b: "old b", "other/f": "f" });
  }
  return top;
}

/** Sends the request to a fresh tree. */
async function attempt(t, [send, mounted], failing, code) {
  const top = freshTree(t, mounted);
  // What is left under a hidden name has a note, and is the sweep's.
  const look = () => snapshot(top, (name) => name.startsWith(".portico-"));
  const was = look();
  watch = { calls: [], failing, code };
  const answer = await send(`/${rounds}`);
  const { calls } = watch;
  watch = undefined;
  const id = answer.headers["portico-trash"];
  const trash = (await dav.send("GET", `/${rounds}/?trash`)).json.entries;
  assert.deepEqual(
    trash.map((entry) => entry.id),
    id ? [id] : [],
    `${t.name}: the trash, when call ${failing} fails`,
  );
  return { status: answer.status, was, now: look(), calls, isKept: id !== undefined };
}

for (const [what, plan] of Object.entries(REQUESTS))
  it(`${what} happens whole or not at all`, plan[1] ? needsMounts : {}, async (t) => {
    const whole = await attempt(t, plan, 0);
    assert.ok(whole.status < 300 && whole.calls.length > 5, `${whole.status} after ${whole.calls.length} calls`);
    let refusals = 0;
    for (let failing = 1, calls = whole.calls; failing <= calls.length; failing++) {
      const result = await attempt(t, plan, failing, "EIO");
      const why = `${result.status}, when call ${failing} fails: ${result.calls[failing - 1]?.join(" ")}`;
      // A move gives its file the rights of the one that it replaced only afterwards.
      const plain = (tree) => (what === "a move onto a file" ? JSON.stringify(tree).replace(/file \d+/g, "") : tree);
      if (result.status < 300)
        assert.deepEqual([plain(result.now), result.isKept], [plain(whole.now), whole.isKept], why);
      else assert.deepEqual(result.now, result.was, why);
      if (result.status >= 300) refusals++;
      if (result.calls.length < failing) calls = result.calls;
    }
    assert.ok(refusals > 0, "no failure reached the client");
  });

const steps = (calls) =>
  calls
    .filter(([name, path]) => /^(?:write|sync|rename|unlink)$/.test(name) && String(path).startsWith(root))
    .map(
      ([name, path]) =>
        `${name} ${
          String(path)
            .replace(`${root}/${rounds}`, "")
            .replace(/\.portico-\w+\.part/, "DRAFT") || "/"
        }`,
    );

it("syncs a file before its rename, and its folder before the answer", async (t) => {
  for (const what of ["an overwrite", "a resumable upload"]) {
    const { calls } = await attempt(t, REQUESTS[what], 0);
    assert.deepEqual(steps(calls), ["write /DRAFT", "sync /DRAFT", "rename /DRAFT", "sync /"], what);
  }
});

it("removes the source of a move only once its copy is synced", needsMounts, async (t) => {
  const order = steps((await attempt(t, REQUESTS["a file's move to another disk"], 0)).calls);
  const wanted = ["sync /disk/DRAFT", "rename /disk/DRAFT", "sync /disk", "unlink /DRAFT-old"];
  assert.deepEqual([...new Set(order.filter((step) => wanted.includes(step)))], wanted);
});

it("refuses a move to another disk if the source changes while it is copied", needsMounts, async (t) => {
  const top = writeTree(`${root}/changing`, { "docs/a": "a" });
  mount(t, `${top}/disk`);
  watch = { calls: [], after: (call) => call === "copyFile" && fs.writeFileSync(`${top}/docs/late`, "late") };
  const { status } = await dav.move("/changing/docs", "/changing/disk/docs");
  watch = undefined;
  assert.deepEqual([status, Object.keys(snapshot(top))], [409, ["disk", "docs", "docs/a", "docs/late"]]);
});

it("makes the draft of an existing file private from its first byte", async (t) => {
  for (const what of ["an overwrite", "a resumable upload"]) {
    const { calls } = await attempt(t, REQUESTS[what], 0);
    const [, , , mode] = calls.find(
      ([name, path, flags]) => name === "open" && path.endsWith(".part") && flags === "wx+",
    );
    assert.equal(mode, 0o600, what);
  }
});
