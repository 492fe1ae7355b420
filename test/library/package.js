// The built package, as someone who has installed it sees it.
import fs from "node:fs";
import path from "node:path";
import { distFolder, MODULES, ROOT } from "../../scripts/tasks/places.js";
import { pinnedBun, pinnedDeno } from "../../scripts/tasks/runtimes.js";
import { runTool, tempFolder } from "../support/index.js";

const COMMANDS = {
  Node: () => [process.execPath],
  Bun: () => [pinnedBun(), "--no-install"],
  Deno: () => [pinnedDeno(), "run", "-A", "--cached-only"],
};
export const RUNTIMES = Object.keys(COMMANDS);

/** A project that holds `files`, and has portico and ws installed. */
export function project(files) {
  const cwd = tempFolder({
    "package.json": '{ "type": "module", "dependencies": { "portico": "*", "ws": "*" } }',
    "node_modules/portico/package.json": fs.readFileSync(path.join(ROOT, "package.json"), "utf8"),
    "node_modules/@types/node": { link: path.join(MODULES, "@types/node") },
    ...files,
  });
  const install = (from, to) =>
    fs.cpSync(from, path.join(cwd, "node_modules", to), { recursive: true, dereference: true });
  install(path.join(MODULES, "ws"), "ws");
  for (const name of fs.readdirSync(distFolder()).filter((name) => /\.(?:js|ts)$|^types$/.test(name))) {
    install(path.join(distFolder(), name), `portico/dist/${name}`);
  }
  return cwd;
}

/** Runs a program, which has to end by itself. */
export function run(runtime, cwd, ...args) {
  const [program, ...first] = COMMANDS[runtime]();
  const env = { HOME: cwd, PORTICO_DATA: path.join(cwd, "data"), DENO_NO_UPDATE_CHECK: "1", NO_COLOR: "1" };
  return runTool(program, [...first, ...args], { cwd, env, timeout: 20_000 });
}

/** What an example's comments say that it prints. */
export function promisedOutput(code) {
  return [...code.matchAll(/console\.log\(.*\); \/\/ (.*)/g)].map((match) => match[1]);
}
