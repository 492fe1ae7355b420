import assert from "node:assert/strict";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { after } from "node:test";
import { files } from "../../../src/adapters/node/files.ts";
import { loadConfigFile, loadConfigObject } from "../../../src/core/config/load.ts";
import { ConfigError } from "../../../src/core/schema/problems.ts";

export const folder = fs.mkdtempSync(path.join(os.tmpdir(), "portico-config-"));
after(() => fs.rmSync(folder, { recursive: true }));

export const server = (extra = {}) => ({ server_name: "Home", ports: { open: 8080, secure: 8443 }, ...extra });

/** A file whose second line is `line`. */
export const textWith = (line) =>
  `{ "home": { "server_name": "Café", "ports": { "open": 1, "secure": 2 },\n${line}\n} }`;

export function loadText(contents) {
  const file = path.join(folder, "config.json");
  fs.writeFileSync(file, contents);
  return loadConfigFile(files, file);
}

export const loadObject = (value) => loadConfigObject(files, value, folder);

export async function loadServer(extra) {
  const { settings, warnings } = await loadObject({ home: server(extra) });
  return { ...settings.servers[0], warnings };
}

export async function failureOf(loading) {
  const error = await loading.then(
    () => assert.fail("it was accepted"),
    (thrown) => thrown,
  );
  assert.ok(error instanceof ConfigError, error);
  return error;
}

/** Uses every key of the format that Portico inherits. */
export const classic = {
  lab: {
    block_list: { host: [], ip: ["192.0.2.1"], referrer: ["spam.test"] },
    domain_local: ["www.test", "docs.test"],
    http: { delete: "~/bin/delete.sh", post: "~/bin/post.sh", put: "~/bin/put.sh" },
    path: { storage: "uploads/", web_root: "" },
    ports: { open: 80, secure: 443 },
    redirect_domain: { "tv.test": ["", 3002], "tv.test.secure": [null, 3003] },
    redirect_internal: { "docs.test": { "/": "/docs/" }, "dns.test": { "/*": "/admin/" } },
    server_name: "Lab",
  },
};
