// `npm run test:package`: installs the package as its users do. npm stays offline, on the cache that `npm ci` filled.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { it } from "node:test";
import { pathToFileURL } from "node:url";
import { publint } from "publint";
import { MODULES, ROOT } from "../scripts/tasks/places.js";
import { tempFolder } from "./support/folders.js";

const PROGRAM = `
import { serve } from "portico";
import { connect } from "portico/client";
import { glob } from "portico/glob";
const home = { server_name: "Home", bind: "127.0.0.1", ports: { open: 0, secure: 0 }, path: { web_root: "www" } };
const server = await serve({ home }, { data: "data" });
const link = await connect(\`ws://127.0.0.1:\${server.ports.home?.open}/_portico/socket\`);
const [name] = await glob("*.txt", { cwd: "www" });
console.log(await (await link.fetch(\`/\${name}\`)).text());
link.close();
await server.close();
`;

const { version } = JSON.parse(fs.readFileSync(path.join(ROOT, "package.json"), "utf8"));
const env = {
  ...process.env,
  npm_config_offline: "true",
  npm_config_audit: "false",
  npm_config_loglevel: "warn",
  npm_config_update_notifier: "false",
};
delete env.PORTICO_DIST;
const run = (cwd, program, ...args) =>
  execFileSync(program, args, { cwd, env, encoding: "utf8", timeout: 240_000, stdio: "pipe" });

async function installAndUse(source) {
  const cwd = tempFolder({
    "package.json": '{ "type": "module" }',
    "www/a.txt": "hello",
    "use.js": PROGRAM,
    "use.ts": PROGRAM,
  });
  run(cwd, "npm", "install", source);
  const installed = path.join(cwd, "node_modules/portico");
  assert.deepEqual(
    fs.readdirSync(path.join(cwd, "node_modules")).filter((name) => !name.startsWith(".")),
    ["portico"],
  );
  const large = fs
    .readdirSync(installed, { recursive: true })
    .filter((name) => fs.statSync(path.join(installed, name)).size > 4 << 20);
  assert.deepEqual(large, [], "it holds no binary");
  assert.deepEqual((await publint({ pkgDir: installed, pack: false, level: "warning" })).messages, []);

  assert.equal(run(cwd, path.join(cwd, "node_modules/.bin/portico"), "--version"), `portico ${version}\n`);
  assert.equal(run(cwd, path.join(cwd, "node_modules/.bin/portico"), "glob", "www/*"), "www/a.txt\n");
  assert.equal(run(cwd, process.execPath, "use.js"), "hello\n");
  const flags = ["--noEmit", "--strict", "--module", "nodenext", "--typeRoots", path.join(MODULES, "@types")];
  run(cwd, process.execPath, path.join(MODULES, "typescript/bin/tsc"), ...flags, "use.ts");
}

it("installs from npm pack", async () => {
  const folder = tempFolder();
  run(ROOT, "npm", "pack", "--pack-destination", folder);
  await installAndUse(path.join(folder, `portico-${version}.tgz`));
});

it("installs from a git URL", async () => {
  const folder = tempFolder();
  fs.cpSync(ROOT, folder, {
    recursive: true,
    filter: (file) => !/^(?:\.git|node_modules|dist|lib)$/.test(path.relative(ROOT, file)),
  });
  run(folder, "git", "init", "--quiet");
  run(folder, "git", "add", "--all");
  run(
    folder,
    "git",
    "-c",
    "user.name=Test",
    "-c",
    "user.email=test@example.test",
    "commit",
    "--quiet",
    "--message",
    "All",
  );
  await installAndUse(`git+${pathToFileURL(folder)}`);
});
