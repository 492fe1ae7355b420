// `npm sbom` goes by package.json, where the bundled libraries can't be told from the tools. This goes by the build.
import fs from "node:fs";
import path from "node:path";
import manifest from "../../package.json" with { type: "json" };
import { MODULES } from "../tasks/places.js";

export const SBOM = "sbom.cdx.json";

function componentOf(folder: string, type: "library" | "platform"): object {
  const { name, version, license } = JSON.parse(fs.readFileSync(path.join(MODULES, folder, "package.json"), "utf8"));
  const purl = `pkg:npm/${name.replace("@", "%40")}@${version}`;
  return { type, "bom-ref": folder, name, version, purl, ...(license && { licenses: [{ expression: license }] }) };
}

/** In CycloneDX 1.5, with no date or serial number, so that a build can be repeated. `packages` are from `packagesOf`. */
export function sbomFor(packages: readonly string[]): string {
  const { name, version, license } = manifest;
  const bom = {
    bomFormat: "CycloneDX",
    specVersion: "1.5",
    version: 1,
    metadata: { component: { type: "application", name, version, licenses: [{ expression: license }] } },
    components: [componentOf("bun", "platform"), ...packages.map((folder) => componentOf(folder, "library"))],
  };
  return `${JSON.stringify(bom, undefined, 2)}\n`;
}
