import fs from "node:fs";
import path from "node:path";
import { tempFolder } from "../../support/folders.js";

/** "a/" is a folder, "a -> b" a link, and anything else a file that holds its own path. */
export function tree(items) {
  // Nested, so that a pattern that climbs finds nothing but this tree.
  const root = path.join(tempFolder(), "outer/inner/root");
  fs.mkdirSync(root, { recursive: true });
  for (const item of items) {
    const [name, target] = item.split(" -> ");
    const full = path.join(root, name);
    fs.mkdirSync(name.endsWith("/") ? full : path.dirname(full), { recursive: true });
    if (target !== undefined) fs.symlinkSync(target, full);
    else if (!name.endsWith("/")) fs.writeFileSync(full, name);
  }
  return root;
}

export function sorted(paths) {
  return [...paths].sort();
}

export async function drained(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** A stand-in for `fs` that notes each folder read, and first calls `before`, which may throw. */
export function watched(root, before = () => {}) {
  const read = [];
  const readdirSync = (folder, options) => {
    const name = path.relative(root, String(folder));
    read.push(name);
    before(name);
    return fs.readdirSync(folder, options);
  };
  return { read, fs: { readdirSync, promises: { readdir: async (...args) => readdirSync(...args) } } };
}

export function failing(root, folder, code) {
  return watched(root, (name) => {
    if (name === folder) throw Object.assign(new Error(`${code}: ${name}`), { code });
  }).fs;
}
