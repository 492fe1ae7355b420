import fs from "node:fs";
import path from "node:path";
import { listenError } from "./ports.js";

const hasIPv6 = (await listenError(0, "::1")) === undefined;

export function findTool(name) {
  const folders = (process.env.PATH ?? "").split(path.delimiter).filter(Boolean);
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
