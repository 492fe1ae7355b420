import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import process from "node:process";
import { BINARY, filesUnder, ROOT } from "../tasks/places.js";

const SOURCES = [
  "src",
  "scripts/build",
  "build.ts",
  "config.schema.json",
  "package.json",
  "package-lock.json",
  "tsconfig.base.json",
];
const STAMP = ".sources";

/** Covers contents, not times, which a checkout or a copy changes in either direction. */
export function sourceDigest() {
  const hash = createHash("sha256").update(`${process.platform} ${process.arch}`);
  for (const file of SOURCES.flatMap((source) => filesUnder(path.join(ROOT, source)))) {
    hash.update(`\0${path.relative(ROOT, file)}\0`).update(fs.readFileSync(file));
  }
  return hash.digest("hex");
}

/**
 * @param {string} outdir
 * @param {string} digest taken before the build read anything
 */
export function recordSources(outdir, digest) {
  fs.writeFileSync(path.join(outdir, STAMP), digest);
}

/** @param {string} outdir */
export function isBuilt(outdir) {
  if (![STAMP, BINARY, "portico.js"].every((name) => fs.existsSync(path.join(outdir, name)))) return false;
  return fs.readFileSync(path.join(outdir, STAMP), "utf8") === sourceDigest();
}
