import { execFileSync, spawnSync } from "node:child_process";
import path from "node:path";

// Before 5.2, `.*` also matches `.` and `..`.
const missing = spawnSync("bash", ["-O", "globskipdots", "-c", ":"]).status !== 0;
const reason = "Bash 5.2 or later is not installed; run: apt-get install bash (or brew install bash)";
if (missing && process.env.CI === "true") throw new Error(reason);
export const needsBash = missing ? { skip: reason } : {};

/** What Bash makes of each pattern, spelt as the library spells paths. One process serves them all. */
export function bashMatches(patterns, cwd, shellOptions = []) {
  // Bash passes on a word with no wildcard whether or not it names anything.
  const show = `show() { for p; do if [[ -e $p || -L $p ]]; then printf '%s\\0' "$p"; fi; done; printf '\\1'; }`;
  const flags = ["globstar", "extglob", "nullglob", ...shellOptions].flatMap((name) => ["-O", name]);
  const input = [show, ...patterns.map((pattern) => `show ${pattern}`)].join("\n");
  const env = { PATH: process.env.PATH, LC_ALL: "C.UTF-8" };
  const output = execFileSync("bash", flags, { cwd, env, input, encoding: "utf8", maxBuffer: 2 ** 28 });
  const spelt = (match) =>
    path.isAbsolute(match) ? path.resolve(match) : path.relative(cwd, path.join(cwd, match)) || ".";
  return output
    .split("\x01")
    .slice(0, -1)
    .map((matches) => [...new Set(matches.split("\0").slice(0, -1).map(spelt))].sort());
}
