import fs from "node:fs";
import path from "node:path";
import { ROOT } from "../tasks/places.js";
import { embed } from "./embed.ts";

export const CLI = path.join(ROOT, "src/cli/main.ts");

/** Give `target` and `executablePath` to compile for another platform. */
type Executable = { readonly outfile: string } & Pick<Bun.CompileBuildOptions, "target" | "executablePath">;

/**
 * Trimming removes each part of the runtime that the compiler sees no use of. These parts are named so that they stay
 * whatever it sees: we reach them from a thread's source text or by `getBuiltinModule`, or do without them in silence.
 * Naming "spawn" would add 14 MB that child processes work without.
 */
const KEPT = [
  "worker",
  "interpreter",
  "jit",
  "ffi",
  "image",
  "brotli",
  "node-crypto",
  "web-crypto",
  "bundled-root-certs",
];
const MAX_BYTES = 105e6;

export async function compileBinary(executable: Executable): Promise<void> {
  // People start it in folders that they did not write. Bun's types don't have `trim` yet.
  const compile = { ...executable, autoloadDotenv: false, autoloadBunfig: false, trim: { allow: KEPT } };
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
    compile,
  });
  const { size } = fs.statSync(executable.outfile);
  if (size > MAX_BYTES)
    throw new Error(`${executable.outfile} has ${(size / 1e6).toFixed(1)} MB; the limit is ${MAX_BYTES / 1e6} MB.`);
}
