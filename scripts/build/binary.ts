import path from "node:path";
import { ROOT } from "../tasks/places.js";
import { embed } from "./embed.ts";

export const CLI = path.join(ROOT, "src/cli/main.ts");

/** Give `target` and `executablePath` to compile for another platform. */
type Executable = Pick<Bun.CompileBuildOptions, "outfile" | "target" | "executablePath">;

export async function compileBinary(executable: Executable): Promise<void> {
  await Bun.build({
    entrypoints: [CLI],
    target: "bun",
    format: "esm",
    plugins: [embed as unknown as Bun.BunPlugin],
    // Each dynamic import becomes a chunk that is not even mapped in until it is needed.
    splitting: true,
    bytecode: true,
    // Names stay, so that a stack trace in a bug report can be read.
    minify: { syntax: true, whitespace: true, identifiers: false },
    // People start it in folders that they did not write.
    compile: { ...executable, autoloadDotenv: false, autoloadBunfig: false },
  });
}
