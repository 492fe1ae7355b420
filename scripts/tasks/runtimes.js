import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { TaskFailure } from "./child.js";
import { EXE, MODULES } from "./places.js";

// A package's install script moves its executable out of a platform package. npm may skip that script, so both
// places are tried, and running a candidate settles whether it is a placeholder or meant for another libc.

/**
 * @param {string} scope
 * @param {string} file
 */
function inPlatformPackages(scope, file) {
  const folder = path.join(MODULES, scope);
  const system = process.platform.replace("win32", "win");
  const names = fs.existsSync(folder) ? fs.readdirSync(folder) : [];
  return names.filter((name) => name.includes(system)).map((name) => path.join(folder, name, file));
}

/**
 * @param {string} name
 * @param {string[]} candidates
 */
function firstThatRuns(name, candidates) {
  const found = candidates.find((file) => spawnSync(file, ["--version"], { stdio: "ignore" }).status === 0);
  if (found) return found;
  throw new TaskFailure(
    `No ${name} in node_modules runs on ${process.platform}-${process.arch}. Run: npm ci --include=dev --include=optional`,
  );
}

export function pinnedBun() {
  return firstThatRuns("Bun", [path.join(MODULES, "bun/bin/bun.exe"), ...inPlatformPackages("@oven", `bin/bun${EXE}`)]);
}

export function pinnedDeno() {
  return firstThatRuns("Deno", [path.join(MODULES, `deno/deno${EXE}`), ...inPlatformPackages("@deno", `deno${EXE}`)]);
}
