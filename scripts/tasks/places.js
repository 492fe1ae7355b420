import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const MODULES = path.join(ROOT, "node_modules");
export const EXE = process.platform === "win32" ? ".exe" : "";
export const BINARY = `portico${EXE}`;

export function distFolder() {
  return path.resolve(ROOT, process.env.PORTICO_DIST || "dist");
}

/**
 * The file itself, or every file below the folder in a fixed order. Dotfiles, such as an editor's, are left out.
 * @param {string} place
 * @returns {string[]}
 */
export function filesUnder(place) {
  if (!fs.statSync(place).isDirectory()) return [place];
  const names = fs.readdirSync(place).filter((name) => !name.startsWith("."));
  return names.sort().flatMap((name) => filesUnder(path.join(place, name)));
}
