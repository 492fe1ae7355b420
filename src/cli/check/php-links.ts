import fs from "node:fs";
import paths from "node:path";
import { RouteTable } from "../../core/routing/route-table.ts";
import { withEachCase } from "../../core/settings/routes.ts";
import type { ServerSettings } from "../../core/settings/settings.ts";

const MAX_ENTRIES = 20_000;

function realPath(path: string): string | undefined {
  try {
    return fs.realpathSync(path);
  } catch {
    return undefined;
  }
}

/** The shallowest link below a folder that leads out of it. */
function linkOutOf(root: string): string | undefined {
  const top = realPath(root);
  const folders = top === undefined ? [] : [top];
  let count = 0;
  for (const folder of folders) {
    if (count > MAX_ENTRIES) break;
    try {
      for (const entry of fs.readdirSync(folder, { withFileTypes: true })) {
        const path = paths.join(folder, entry.name);
        count++;
        if (entry.name.startsWith(".")) continue;
        if (entry.isDirectory()) folders.push(path);
        else if (entry.isSymbolicLink() && realPath(path)?.startsWith(top + paths.sep) === false) return path;
      }
    } catch {
      // What this user can't read is no concern here.
    }
  }
  return undefined;
}

/** Distributions link an app's scripts, themes and uploads to other places. It takes a walk, so only `check` looks. */
export function phpLinkWarnings(server: ServerSettings): string[] {
  const keys = new Map<string, string>();
  for (const { handler, files, key } of new RouteTable(server).all.flatMap(({ routes }) => withEachCase(routes)))
    if (handler?.kind === "files" && handler.php !== undefined && !files.followSymlinks && !keys.has(handler.root))
      keys.set(handler.root, key);
  return [...keys].flatMap(([root, key]) => {
    const link = linkOutOf(root);
    const fix = 'If the app needs it, as Debian\'s packages do, set "files": { "follow_symlinks": true } on the route.';
    return link === undefined ? [] : `${key}: the link ${link} leads out of the root, so it gives 404. ${fix}`;
  });
}
