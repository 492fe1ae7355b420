// Random WebDAV requests, as an ordinary user, on a tree with mounts, links, foreign owners and read-only parts.
// MODEL_SEED and MODEL_STEPS choose another run.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import { it } from "node:test";
import { mount, needsMounts, ORDINARY, STRANGER, snapshot, TEAM } from "../support/disks.js";
import { onEachRuntime, startSite, writeTree } from "../support/index.js";
import { davClient } from "../support/webdav.js";

const STEPS = Number(process.env.MODEL_STEPS ?? 150);
const ROUND = 30;
const TRASH = ".portico-trash";

/** Mulberry32. */
function randomFrom(seed) {
  let state = seed;
  return (count) => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), 1 | state);
    mixed = (mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed)) ^ mixed;
    return ((mixed ^ (mixed >>> 14)) >>> 0) % count;
  };
}

function plant(t, top, outside) {
  const files = [
    "a",
    "b",
    "locked",
    "theirs",
    "team",
    "docs/a",
    "docs/._a",
    "docs/sub/b",
    "ro/open",
    "ro/theirs",
    "tmp/mine",
  ];
  const tree = Object.fromEntries(
    [...files, "tmp/theirs", "media/note", "media/file"].map((name) => [name, `was ${name}`]),
  );
  const links = { "docs/link": { link: "a" }, "docs/sub/broken": { link: "gone" }, broken: { link: "gone" } };
  writeTree(top, { ...tree, ...links, "empty/": "" });
  writeTree(outside, { "folder/a": "bound a", file: "bound file" });
  fs.linkSync(`${top}/a`, `${top}/twin`);
  writeTree(mount(t, `${top}/media/usb`), { photo: "photo", "album/c": "c" });
  mount(t, `${top}/docs2/bound`, { bind: `${outside}/folder` });
  mount(t, `${top}/media/file`, { bind: `${outside}/file` });
  execFileSync("chown", ["-hR", `${ORDINARY.uid}:${ORDINARY.uid}`, top]);
  const rights = { theirs: 0o644, team: 0o664, ro: 0o755, "ro/theirs": 0o644, tmp: 0o1777, "tmp/theirs": 0o644 };
  for (const [name, mode] of Object.entries(rights)) {
    fs.chownSync(`${top}/${name}`, STRANGER, name === "team" ? TEAM : STRANGER);
    fs.chmodSync(`${top}/${name}`, mode);
  }
  fs.chmodSync(`${top}/locked`, 0o444);
}

const isIn = (name, folder) => name === folder || name.startsWith(`${folder}/`);
const without = (tree, ...folders) =>
  Object.fromEntries(Object.entries(tree).filter(([name]) => !folders.some((folder) => isIn(name, folder))));
/** What is at `folder` and below it, without modes and owners. */
const contents = (tree, folder) =>
  Object.entries(tree)
    .filter(([name]) => isIn(name, folder))
    .map(([name, text]) => [name.slice(folder.length), text.replace(/ \d+ \d+:\d+/, "")]);

/** Asks the system itself, as the same user, whether `cp` could open this for writing. */
function couldWrite(file) {
  const test = [
    "sh",
    "-c",
    'if [ -e "$0" ]; then [ -f "$0" ] && [ -w "$0" ]; else [ ! -L "$0" ] && [ -d "$1" ] && [ -w "$1" ]; fi',
  ];
  const user = [`--reuid=${ORDINARY.uid}`, `--regid=${ORDINARY.uid}`, `--groups=${TEAM}`];
  return spawnSync("setpriv", [...user, ...test, file, file.replace(/\/[^/]*$/, "")]).status === 0;
}

onEachRuntime("a model of writing", (runtime) => {
  const seed = Number(process.env.MODEL_SEED ?? runtime.length);

  it(`holds the rules after each step, with seed ${seed}`, needsMounts, async (t) => {
    const site = await startSite(t, runtime, { user: ORDINARY, config: { files: { write: true } } });
    const [dav, random] = [davClient(site), randomFrom(seed)];
    const pick = (list) => list[random(list.length)];
    const outcomes = new Set();
    for (let step = 0; step < STEPS; step++) {
      const round = String(Math.floor(step / ROUND));
      const top = `${site.root}/${round}`;
      if (step % ROUND === 0) plant(t, top, `${site.folder}/outside/${round}`);
      const look = () => snapshot(top, (name) => name === TRASH);
      const before = look();
      const names = Object.keys(before).filter((name) => !name.includes("._"));
      const folders = names.filter((name) => before[name].startsWith("folder"));
      const anyName = () =>
        random(3) > 0 ? pick(names) : `${pick([...folders.map((each) => `${each}/`), ""])}n${step}`;
      const method = pick(["PUT", "PUT", "DELETE", "MKCOL", "MOVE", "MOVE", "MOVE", "COPY"]);
      const [from, to] = [method === "PUT" || method === "MKCOL" ? anyName() : pick(names), anyName()];
      const keeps = random(2) === 0;
      const headers = { Destination: `/${round}/${to}`, ...(keeps && { "Portico-Trash": "1" }) };
      const wasWritable = method === "PUT" && couldWrite(`${top}/${from}`);
      const real = (name) =>
        fs.existsSync(`${top}/${name}`) ? fs.realpathSync(`${top}/${name}`).slice(top.length + 1) : name;
      const [realFrom, realTo] = [real(from), real(to)];
      const answer = await dav.send(method, `/${round}/${from}`, headers, method === "PUT" ? `put ${step}` : undefined);
      const after = look();
      const what = `step ${step}: ${method} ${from} (to ${to}) gave ${answer.status} ${answer.text}`;
      const isDone = answer.status < 300;
      outcomes.add(`${method} ${isDone}`);
      assert.ok(answer.status < 500, what);
      if (method === "PUT") assert.equal(isDone, wasWritable, `${what}, unlike cp`);
      if (!isDone) {
        assert.deepEqual(after, before, `${what}, but changed something`);
        continue;
      }
      const named = { PUT: [realFrom], DELETE: [from], MKCOL: [from], MOVE: [from, to], COPY: [to, realTo] }[method];
      // A file that is written in place shows its new content under its other names too.
      const twins = Object.keys(after).filter(
        (name) => before[name]?.startsWith("file") && fs.lstatSync(`${top}/${name}`).nlink > 1,
      );
      const differs = (name) => named.some((each) => after[each] === after[name] && before[each] === before[name]);
      const others = [...named, ...twins.filter(differs)];
      assert.deepEqual(without(after, ...others), without(before, ...others), `${what}, and changed something else`);
      if (method === "PUT") assert.match(after[realFrom], new RegExp(`put ${step}$`), what);
      if (method === "DELETE" || method === "MOVE")
        assert.deepEqual(contents(after, from), [], `${what}, but left its source`);
      if (method === "MOVE")
        assert.deepEqual(contents(after, to), contents(before, from), `${what}, but lost something`);
      if (method === "COPY") {
        const [copy, original] = [
          contents(after, after[to].startsWith("link") ? realTo : to),
          contents(before, realFrom),
        ];
        assert.deepEqual(
          copy.map(([name]) => name),
          original.map(([name]) => name),
          `${what}, but left something out`,
        );
      }
      if (method === "DELETE" && keeps && random(2) === 0) {
        const { status } = await dav.send("POST", `/${round}/?trash=${answer.headers["portico-trash"]}`);
        assert.deepEqual([status, look()], [201, before], `${what}, but could not be undone`);
      }
    }
    assert.equal(outcomes.size, 10, `each method should both succeed and fail: ${[...outcomes]}`);
  });
});
