import fs from "node:fs";
import path from "node:path";
import { MODULES } from "../tasks/places.js";

export const NOTICES = "THIRD-PARTY.txt";

function noticeOf(name: string): string {
  const folder = path.join(MODULES, name);
  const { version, license } = JSON.parse(fs.readFileSync(path.join(folder, "package.json"), "utf8"));
  const texts = fs
    .readdirSync(folder)
    .filter((file) => /^(?:licen[cs]e|notice|copying)/i.test(file))
    .map((file) => fs.readFileSync(path.join(folder, file), "utf8").trim());
  return [`== ${name.replace(/.*node_modules\//, "")} ${version} (${license}) ==`, ...texts].join("\n\n");
}

/** The folders, under node_modules, of the packages that these files belong to. */
export function packagesOf(inputs: readonly string[]): string[] {
  const names = inputs.flatMap(
    (file) => /node_modules\/((?:.*node_modules\/)?(?:@[^/]+\/)?[^/]+)/.exec(file)?.[1] ?? [],
  );
  return [...new Set(names)].sort();
}

/** Their licences, which ask to go along with their code. */
export function noticesFor(packages: readonly string[]): string {
  const runtime =
    "Portico holds code of the packages below. Its executable also holds the Bun runtime (MIT), which links\n" +
    "JavaScriptCore (LGPL 2) and other libraries: https://github.com/oven-sh/bun/blob/main/LICENSE.md";
  return `${[runtime, ...packages.map(noticeOf)].join("\n\n")}\n`;
}
