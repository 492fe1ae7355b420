import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import paths from "node:path";
import { test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { build } from "esbuild";
import { temporaryFolder } from "../core/certificates/setup.js";

const SOURCES = fileURLToPath(new URL("../../src/cli", import.meta.url));

/** Bundles the subcommand with each dynamic import as a file of its own, so that a test can take one away. */
async function command(t) {
  const [cwd, outdir] = [temporaryFolder(t), temporaryFolder(t)];
  const { metafile } = await build({
    entryPoints: [paths.join(SOURCES, "certificate.ts")],
    bundle: true,
    splitting: true,
    metafile: true,
    platform: "node",
    format: "esm",
    mainFields: ["module", "main"],
    outExtension: { ".js": ".mjs" },
    outdir,
  });
  const entry = JSON.stringify(pathToFileURL(paths.join(outdir, "certificate.mjs")));
  const script = `import(${entry}).then(async ({ run }) => { process.exitCode = await run(["--data", "data"]); })`;
  const [library] = Object.entries(metafile.outputs).find(([, { inputs }]) =>
    Object.keys(inputs).some((input) => input.includes("@peculiar/x509")),
  );
  const run = async () => (await promisify(execFile)(process.execPath, ["-e", script], { cwd })).stdout;
  return { cwd, run, library };
}

const rows = (output) => [...output.matchAll(/^(\S+) +(\d{4}-\d\d-\d\d) +(.+)$/gm)].map((match) => match.slice(1));
const names = (output) => rows(output).map(([name]) => name);

test("with no configuration, processes that start at once cover loopback under one root", async (t) => {
  const { cwd, run } = await command(t);
  const outputs = await Promise.all([run(), run(), run()]);
  const root = new X509Certificate(fs.readFileSync(paths.join(cwd, "data/ca/root.crt")));
  for (const output of outputs) {
    assert.match(output, /^Root certificate: .*root\.crt$/m);
    assert.deepEqual(names(output), ["localhost", "127.0.0.1", "::1"]);
    for (const [, expiry, path] of rows(output)) {
      const leaf = new X509Certificate(fs.readFileSync(path));
      assert.ok(leaf.verify(root.publicKey));
      assert.ok(Math.abs(Date.parse(leaf.validTo) - Date.parse(expiry)) <= 86_500_000);
    }
  }
});

test("configured names are issued once, and after that the X.509 library is not loaded", async (t) => {
  const { cwd, run, library } = await command(t);
  const server = {
    server_name: "Home",
    ports: { open: 8080, secure: 8443 },
    domain_local: ["Site.test"],
    redirect_domain: { "app.test": ["", 3000], "*.apps.test": ["", 3001], "raw.test": "tls://127.0.0.1:3002" },
  };
  fs.writeFileSync(paths.join(cwd, "config.json"), JSON.stringify({ home: server }));
  const first = await run();
  assert.deepEqual(names(first), ["site.test", "app.test"]);
  fs.rmSync(library);
  assert.equal(await run(), first);
});
