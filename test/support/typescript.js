// Preloaded for each test file. tsx takes nearly half a second to start, which most black-box tests have no use for.
import fs from "node:fs";
import path from "node:path";

function reachesTypeScript(file, seen = new Set()) {
  if (file.endsWith(".ts")) return true;
  if (seen.has(file) || !file.endsWith(".js") || !fs.existsSync(file)) return false;
  seen.add(file);
  const imports = [...fs.readFileSync(file, "utf8").matchAll(/(?:from |import ?\(?)"(\.[^"]+)"/g)];
  return imports.some(([, name]) => reachesTypeScript(path.resolve(file, "..", name), seen));
}

if (reachesTypeScript(process.argv[1] ?? "")) await import("tsx");
