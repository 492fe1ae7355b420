import path from "node:path";
import * as esbuild from "esbuild";
import { ROOT } from "../tasks/places.js";

const PREFIX = "embed:";

/** Every file that has gone into an embedded bundle, for the licence notices. */
export const embeddedInputs = new Set<string>();

async function bundle(file: string): Promise<string> {
  const { outputFiles, metafile } = await esbuild.build({
    entryPoints: [path.join(ROOT, "src", file)],
    bundle: true,
    minify: true,
    write: false,
    metafile: true,
    ...(file.startsWith("browser/")
      ? { platform: "browser", format: "esm", target: "es2022" }
      : { platform: "node", format: "cjs", target: "node20.19" }),
  });
  for (const input of Object.keys(metafile.inputs)) embeddedInputs.add(input);
  return outputFiles[0]?.text ?? "";
}

/** Makes `import text from "embed:PATH"` work. Bun's bundler takes the same plugin as esbuild. */
export const embed: esbuild.Plugin = {
  name: "embed",
  setup(build) {
    build.onResolve({ filter: /^embed:/ }, (request) => ({
      path: `${request.path.slice(PREFIX.length)}.js`,
      namespace: "embedded",
    }));
    build.onLoad({ filter: /./, namespace: "embedded" }, async (request) => ({
      contents: `export default ${JSON.stringify(await bundle(request.path.slice(0, -".js".length)))};`,
      loader: "js",
    }));
  },
};
