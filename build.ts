// Runs on the pinned Bun: `npm run build -- [--outdir DIR]`.
import path from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import * as esbuild from "esbuild";
import { CLI, compileBinary } from "./scripts/build/binary.ts";
import { writeDeclarations } from "./scripts/build/declarations.ts";
import { embed, embeddedInputs } from "./scripts/build/embed.ts";
import { NOTICES, noticesFor, packagesOf } from "./scripts/build/notices.ts";
import { publish } from "./scripts/build/publish.ts";
import { SBOM, sbomFor } from "./scripts/build/sbom.ts";
import { recordSources, sourceDigest } from "./scripts/build/sources.js";
import { BINARY, distFolder, ROOT } from "./scripts/tasks/places.js";

/** Each gives NAME.js and NAME.d.ts, which `exports` in package.json offers. */
const LIBRARY = {
  index: "src/adapters/library.ts",
  client: "src/browser/client/index.ts",
  "client-node": "src/adapters/node/client.ts",
  glob: "src/adapters/glob/index.ts",
};

// CommonJS libraries call `require` for built-in modules, and an ES module has none.
const REQUIRE =
  'import { createRequire as __requireAt } from "node:module"; const require = __requireAt(import.meta.url);';

/** Gives the files that went into the bundle. */
async function bundleForNode(options: esbuild.BuildOptions): Promise<string[]> {
  const { metafile } = await esbuild.build({
    absWorkingDir: ROOT,
    bundle: true,
    platform: "node",
    target: "node20.19",
    format: "esm",
    // A UMD `main` (jsonc-parser has one) hides its imports from the bundler.
    mainFields: ["module", "main"],
    external: ["bun", "bun:*"],
    plugins: [embed],
    banner: { js: REQUIRE },
    // minimatch reads this as it loads, for which Deno would ask permission.
    define: { "process.env.__MINIMATCH_TESTING_PLATFORM__": "undefined" },
    minifySyntax: true,
    minifyWhitespace: true,
    lineLimit: 200,
    logLevel: "warning",
    ...options,
    metafile: true,
  });
  return Object.keys(metafile.inputs);
}

async function buildAll(folder: string): Promise<void> {
  const results = await Promise.allSettled([
    compileBinary({ outfile: path.join(folder, BINARY) }),
    bundleForNode({
      entryPoints: [CLI],
      outfile: path.join(folder, "portico.js"),
      banner: { js: `#!/usr/bin/env node\n${REQUIRE}` },
    }).then(async (inputs) => {
      const packages = packagesOf([...inputs, ...embeddedInputs]);
      await Bun.write(path.join(folder, NOTICES), noticesFor(packages));
      await Bun.write(path.join(folder, SBOM), sbomFor(packages));
    }),
    // People step through a library in their debugger, so it is not minified.
    ...Object.entries(LIBRARY).map(([name, source]) =>
      bundleForNode({
        ...{
          entryPoints: { [name]: source },
          outdir: folder,
          minifySyntax: false,
          minifyWhitespace: false,
          lineLimit: 0,
        },
        ...(source.startsWith("src/browser/") && { platform: "browser", target: "es2022", banner: {} }),
      }),
    ),
    writeDeclarations(LIBRARY, folder),
    // Marks the bundles as ES modules wherever the folder is.
    Bun.write(path.join(folder, "package.json"), '{ "type": "module" }\n'),
  ]);
  // Only now that nothing is writing any more may a failure clear the folder away.
  for (const result of results) if (result.status === "rejected") throw result.reason;
}

const { values } = parseArgs({ options: { outdir: { type: "string" } } });
const outdir = values.outdir ? path.resolve(values.outdir) : distFolder();
const digest = sourceDigest();
try {
  await publish(outdir, buildAll);
  recordSources(outdir, digest);
  console.error(`Built ${path.join(outdir, BINARY)}, portico.js and the library`);
} catch (error) {
  for (const cause of error instanceof AggregateError ? error.errors : [error]) console.error(cause);
  process.exitCode = 1;
}
