import { execFile, spawn } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { listenError } from "./ports.js";

const hasIPv6 = (await listenError(0, "::1")) === undefined;

export function findTool(name) {
  const folders = [...(process.env.PATH ?? "").split(path.delimiter).filter(Boolean), "/usr/sbin"];
  return folders.map((folder) => path.join(folder, name)).find((file) => fs.existsSync(file));
}

/**
 * Options for a test: `it("...", needsTool("openssl", "apt-get install openssl"), ...)`. Spread several to need all.
 * Under CI=true it throws instead, which fails the suite.
 */
export function needsTool(name, installCommand) {
  if (findTool(name)) return {};
  const reason = `${name} is not installed; run: ${installCommand}`;
  if (process.env.CI === "true") throw new Error(reason);
  return { skip: reason };
}

/** Options for a test that uses `::1`, which many containers lack. */
export const needsIPv6 = hasIPv6 ? {} : { skip: "this machine has no IPv6 loopback address" };

export const needsLinux = process.platform === "linux" ? {} : { skip: "reads /proc" };

/** For `through`: makes file modes hold for the program even when the tests run as root. */
export const withoutRoot =
  process.getuid?.() === 0 ? ["setpriv", "--bounding-set=-dac_override,-dac_read_search", "--inh-caps=-all"] : [];

/** Runs an outside tool to its end: `{ status, stdout, stderr }`. It gets no proxy or other settings from outside. */
export function runTool(name, args, { env, input, ...options } = {}) {
  const settings = {
    timeout: 60_000,
    maxBuffer: 1 << 26,
    env: { PATH: process.env.PATH, LANG: "C.UTF-8", ...env },
    ...options,
  };
  return new Promise((resolve) => {
    const child = execFile(findTool(name) ?? name, args, settings, (error, stdout, stderr) =>
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
    child.stdin.on("error", () => {}).end(input);
  });
}

/** Starts an outside server, which ends with the test file: `{ child, output }`. */
export function startTool(name, args, env) {
  const child = spawn(findTool(name), args, { env, stdio: ["ignore", "pipe", "pipe"] });
  const tool = { child, output: "" };
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (tool.output += text)).unref();
  child.unref();
  process.on("exit", () => child.kill("SIGKILL"));
  return tool;
}

/** The fenced blocks in one language on a page of the manual. */
export function manualBlocks(page, language) {
  const text = fs.readFileSync(new URL(`../../docs/${page}`, import.meta.url), "utf8");
  return [...text.matchAll(/^```(\w+)\n(.*?)^```/gms)]
    .filter((match) => match[1] === language)
    .map((match) => match[2]);
}

const mayMount = process.getuid?.() === 0 && fs.existsSync("/dev/fuse");
export const needsNtfs = mayMount
  ? needsTool("lowntfs-3g", "apt-get install ntfs-3g")
  : { skip: "mounting takes root and FUSE" };
