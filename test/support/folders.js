import fs from "node:fs";
import os from "node:os";
import path from "node:path";

let parent;

/** A new folder holding `tree`; it goes when the test file ends. */
export function tempFolder(tree = {}) {
  if (!parent) {
    parent = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), "portico-test-")));
    // Some tests run the program as another user.
    fs.chmodSync(parent, 0o711);
    process.on("exit", () => fs.rmSync(parent, { recursive: true, force: true, maxRetries: 3 }));
  }
  return writeTree(fs.mkdtempSync(`${parent}/`), tree);
}

/** Keys are paths, and one that ends in "/" is a folder. Values are contents, or `{ link: target }`. */
export function writeTree(folder, tree) {
  fs.mkdirSync(folder, { recursive: true });
  for (const [name, content] of Object.entries(tree)) {
    const file = path.join(folder, name);
    fs.mkdirSync(name.endsWith("/") ? file : path.dirname(file), { recursive: true });
    if (typeof content.link === "string") fs.symlinkSync(content.link, file);
    else if (!name.endsWith("/")) fs.writeFileSync(file, content);
  }
  return folder;
}
