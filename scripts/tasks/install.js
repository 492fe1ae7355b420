import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { run } from "./child.js";
import { MODULES, ROOT } from "./places.js";

/**
 * @param {string} folder
 * @returns {{ version?: string, devDependencies?: Record<string, string> }}
 */
function manifest(folder) {
  const file = path.join(folder, "package.json");
  return fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, "utf8")) : {};
}

/** Installs the pinned packages, unless they are all there. */
export async function installWhatIsMissing() {
  const pinned = Object.entries(manifest(ROOT).devDependencies ?? {});
  if (pinned.every(([name, version]) => manifest(path.join(MODULES, name)).version === version)) return;
  console.error("Installing the packages that Portico is built with...");
  /** @type {import("node:child_process").SpawnOptions} */
  const options = { stdio: ["ignore", 2, 2], env: { ...process.env, NODE_ENV: "development" } };
  // Without Node, `bun run` stands in for it, and there is no npm either.
  if (process.versions.bun) return run(process.execPath, ["install", "--no-save"], options);
  const verb = fs.existsSync(MODULES) ? ["install", "--no-save"] : ["ci"];
  // As `prepare`, this inherits the flags of whatever npm command is installing Portico.
  const args = [...verb, "--include=dev", "--include=optional", "--no-audit", "--no-fund", "--global=false"];
  return run("npm", args, { ...options, shell: process.platform === "win32" });
}
