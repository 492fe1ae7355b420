// The built package, as someone who has installed it sees it.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { it } from "node:test";
import { distFolder, MODULES, ROOT } from "../../scripts/tasks/places.js";
import { pinnedBun, pinnedDeno } from "../../scripts/tasks/runtimes.js";
import { runTool, tempFolder } from "../support/index.js";

const PROGRAM = `
import { escape, Glob, glob, globIterate, globStream, globSync, readFiles, walk } from "portico/glob";
const all = async (items) => { const found = []; for await (const item of items) found.push(item); return found; };
const options = { cwd: "tree", sort: true };
console.log(JSON.stringify({
  found: [
    await glob("**/*.js", options),
    globSync("**/*.js", options),
    await all(globIterate("**/*.js", options)),
    await all(globStream("**/*.js", options)),
    [...new Glob("**/*.js", options)],
  ],
  walked: await walk("tree", { sort: true, mark: true }),
  read: (await all(readFiles("**/*.js", { ...options, encoding: "utf8" }))).map((file) => file.contents),
  escaped: escape("a*"),
  refused: await glob("{1..99999999}").catch((error) => error.code),
}));`;

const TYPED = `
import { type Entry, type GlobOptions, glob, globStream, globSync, PatternError, readFiles, walk } from "portico/glob";
const options: GlobOptions = { dot: true, signal: AbortSignal.timeout(1) };
export const paths: string[] = await glob("*", { nodir: true });
export const entries: Entry[] = globSync("*", { withFileTypes: true });
export const names: Uint8Array[] = await walk(".", { bytes: true, descend: (name, depth) => name.length > depth });
export const code: string = new PatternError("").code;
globStream("*", options).pause();
for await (const file of readFiles("*", { encoding: "utf8" })) if (!file.error) file.contents.trim();
`;
const WRONG = `import { globSync } from "portico/glob";
globSync("*", { maxDepth: "2" });
globSync("*", { nodirs: true });
export const paths: string[] = globSync("*", { withFileTypes: true });
`;

const cwd = tempFolder({
  "package.json": '{ "type": "module", "dependencies": { "portico": "*" } }',
  "program.js": PROGRAM,
  "typed.ts": TYPED,
  "wrong.ts": WRONG,
  "tree/a.js": "one",
  "tree/b/c.js": "two",
  "node_modules/portico/package.json": fs.readFileSync(path.join(ROOT, "package.json"), "utf8"),
  "node_modules/@types/node": { link: path.join(MODULES, "@types/node") },
});
for (const name of ["glob.js", "glob.d.ts", "types"]) {
  fs.cpSync(path.join(distFolder(), name), path.join(cwd, "node_modules/portico/dist", name), { recursive: true });
}

const RUNTIMES = {
  Node: () => [process.execPath],
  Bun: () => [pinnedBun(), "--no-install"],
  Deno: () => [pinnedDeno(), "run", "--allow-read", "--cached-only"],
};

for (const [name, command] of Object.entries(RUNTIMES)) {
  it(`portico/glob runs on ${name}`, async () => {
    const [program, ...args] = command();
    const env = { HOME: cwd, DENO_NO_UPDATE_CHECK: "1" };
    const { status, stdout, stderr } = await runTool(program, [...args, "program.js"], { cwd, env });
    assert.equal(status, 0, stderr);
    assert.deepEqual(JSON.parse(stdout), {
      found: Array(5).fill(["a.js", "b/c.js"]),
      walked: ["a.js", "b/", "b/c.js"],
      read: ["one", "two"],
      escaped: "a\\*",
      refused: "PATTERN",
    });
  });
}

for (const [module, resolution] of Object.entries({ nodenext: "nodenext", preserve: "bundler" })) {
  it(`its types accept right use and refuse wrong use under ${resolution}`, async () => {
    const flags = `--noEmit --strict --pretty false --lib es2023 --module ${module} --moduleResolution ${resolution}`;
    const args = [path.join(MODULES, "typescript/bin/tsc"), ...flags.split(" "), "typed.ts", "wrong.ts"];
    const { stdout } = await runTool(process.execPath, args, { cwd });
    assert.deepEqual(stdout.match(/^\S+?\(\d+|^error.*/gm), ["wrong.ts(2", "wrong.ts(3", "wrong.ts(4"], stdout);
  });
}
