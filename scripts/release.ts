// `npm run release -- [PLATFORM...]`: an archive for each platform, an SBOM and their checksums, in dist/release.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import process from "node:process";
import { zipSync } from "fflate";
import manifest from "../package.json" with { type: "json" };
import { errorText } from "../src/core/errors.ts";
import { compileBinary } from "./build/binary.ts";
import { checkMacSignature } from "./build/mac-signature.ts";
import { NOTICES } from "./build/notices.ts";
import { SBOM } from "./build/sbom.ts";
import { distFolder, ROOT } from "./tasks/places.js";

const PLATFORMS: Readonly<Record<string, Bun.Build.CompileTarget>> = {
  "linux-x64": "bun-linux-x64",
  "linux-arm64": "bun-linux-arm64",
  "macos-x64": "bun-darwin-x64",
  "macos-arm64": "bun-darwin-arm64",
  "windows-x64": "bun-windows-x64",
};
const BESIDE = [
  ...["LICENSE", "README.md", "SECURITY.md", "CONTRIBUTING.md", "Containerfile", "docs", "examples"].map((name) =>
    path.join(ROOT, name),
  ),
  path.join(distFolder(), NOTICES),
];

/** npm installs only this machine's runtime, so the others are fetched here, and held to the lock file. */
function fetchRuntime(target: string, scratch: string): string {
  const name = `@oven/${target.replace("arm64", "aarch64")}`;
  const lock = JSON.parse(fs.readFileSync(path.join(ROOT, "package-lock.json"), "utf8"));
  const { version, integrity } = lock.packages[`node_modules/${name}`];
  const args = ["pack", `${name}@${version}`, "--silent", "--prefer-offline", "--pack-destination", scratch];
  const tarball = path.join(scratch, execFileSync("npm", args, { cwd: ROOT, encoding: "utf8" }).trim());
  if (`sha512-${createHash("sha512").update(fs.readFileSync(tarball)).digest("base64")}` !== integrity)
    throw new Error(`${name}@${version} is not what package-lock.json says; nothing was built from it.`);
  execFileSync("tar", ["-xzf", tarball, "-C", scratch]);
  return path.join(scratch, "package/bin", target.includes("windows") ? "bun.exe" : "bun");
}

function megabytes(file: string): string {
  return `${Math.round(fs.statSync(file).size / 1e6)} MB`;
}

function zip(scratch: string, name: string, archive: string): void {
  const files = [...new Bun.Glob(`${name}/**`).scanSync(scratch)].sort();
  fs.writeFileSync(
    archive,
    zipSync(Object.fromEntries(files.map((file) => [file, fs.readFileSync(path.join(scratch, file))]))),
  );
}

function checkSignature(platform: string, binary: string): void {
  try {
    console.log(`${platform}: all ${checkMacSignature(fs.readFileSync(binary))} page hashes match`);
  } catch (cause) {
    throw new Error(`macOS may refuse the ${platform} build: ${errorText(cause)}.`, { cause });
  }
}

async function buildArchive(platform: string, target: Bun.Build.CompileTarget, outdir: string): Promise<string> {
  const name = `portico-${manifest.version}-${platform}`;
  const forWindows = platform.startsWith("windows");
  const archive = path.join(outdir, `${name}.${forWindows ? "zip" : "tar.gz"}`);
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "portico-release-"));
  try {
    const outfile = path.join(scratch, name, forWindows ? "portico.exe" : "portico");
    for (const file of BESIDE) fs.cpSync(file, path.join(scratch, name, path.basename(file)), { recursive: true });
    await compileBinary({ outfile, target, executablePath: fetchRuntime(target, scratch) });
    console.log(`${platform}: the executable has ${megabytes(outfile)}`);
    if (platform.startsWith("macos")) checkSignature(platform, outfile);
    if (forWindows) zip(scratch, name, archive);
    else execFileSync("tar", ["-czf", archive, "--owner=0", "--group=0", "--numeric-owner", "-C", scratch, name]);
    return archive;
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}

async function release(platforms: string[]): Promise<void> {
  const targets = platforms.map((platform) => {
    const target = Object.hasOwn(PLATFORMS, platform) ? PLATFORMS[platform] : undefined;
    if (target !== undefined) return [platform, target] as const;
    throw new Error(`There is no platform ${JSON.stringify(platform)}; use ${Object.keys(PLATFORMS).join(", ")}.`);
  });
  const outdir = path.join(distFolder(), "release");
  fs.rmSync(outdir, { recursive: true, force: true });
  fs.mkdirSync(outdir);
  const addSum = (file: string): void => {
    const sum = createHash("sha256").update(fs.readFileSync(file)).digest("hex");
    fs.appendFileSync(path.join(outdir, "SHA256SUMS"), `${sum}  ${path.basename(file)}\n`);
  };
  const sbom = path.join(outdir, `portico-${manifest.version}.cdx.json`);
  fs.copyFileSync(path.join(distFolder(), SBOM), sbom);
  addSum(sbom);
  for (const [platform, target] of targets) {
    const archive = await buildArchive(platform, target, outdir);
    addSum(archive);
    console.log(`${archive} (${megabytes(archive)})`);
  }
}

await release(process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PLATFORMS)).catch((error: unknown) => {
  console.error(errorText(error));
  process.exitCode = 1;
});
