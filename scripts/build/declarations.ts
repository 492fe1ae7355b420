import fs from "node:fs/promises";
import path from "node:path";
import process from "node:process";
import { MODULES, ROOT } from "../tasks/places.js";
import { publicDeclarations } from "./prune-declarations.ts";

async function emit(sources: string[], folder: string): Promise<void> {
  const project = path.join(folder, "tsconfig.json");
  const compilerOptions = {
    ...{ noEmit: false, declaration: true, emitDeclarationOnly: true, rootDir: ROOT, outDir: folder },
    // Checking is `npm run tsc`'s job, and would hold up every `npm start`.
    noCheck: true,
    lib: ["ES2023"],
    types: ["node"],
    typeRoots: [path.join(MODULES, "@types")],
  };
  const files = [...sources, "src/core/embed.d.ts"].map((source) => path.join(ROOT, source));
  await Bun.write(project, JSON.stringify({ extends: path.join(ROOT, "tsconfig.base.json"), compilerOptions, files }));
  const tsc = Bun.spawn([process.execPath, path.join(MODULES, "typescript/bin/tsc"), "-p", project], {
    stdio: ["ignore", 2, 2],
  });
  if ((await tsc.exited) !== 0) throw new Error("tsc could not write the type declarations.");
}

/** Writes NAME.d.ts for each entry, and what they refer to under types/. */
export async function writeDeclarations(entries: Readonly<Record<string, string>>, outdir: string): Promise<void> {
  const scratch = await fs.mkdtemp(path.join(outdir, ".declarations-"));
  try {
    await emit(Object.values(entries), scratch);
    for (const [source, text] of publicDeclarations(scratch, Object.values(entries))) {
      await Bun.write(path.join(outdir, "types", source.replace(/\.ts$/, ".d.ts")), text);
    }
    for (const [name, source] of Object.entries(entries)) {
      const reference = source.startsWith("src/browser/") ? "" : '/// <reference types="node" />\n';
      const text = `${reference}export * from "./types/${source.replace(/\.ts$/, ".js")}";\n`;
      await Bun.write(path.join(outdir, `${name}.d.ts`), text);
    }
  } finally {
    await fs.rm(scratch, { recursive: true, force: true });
  }
}
