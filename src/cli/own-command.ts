import fs from "node:fs";
import process from "node:process";

/** The program and arguments that start this same Portico again. */
export function ownCommand(): [program: string, ...args: string[]] {
  if (typeof Bun !== "undefined")
    return /\$bunfs|~BUN/.test(Bun.main) ? [process.execPath] : [process.execPath, Bun.main];
  return [process.execPath, ...("Deno" in globalThis ? ["run", "-A"] : []), fs.realpathSync(process.argv[1] ?? "")];
}
