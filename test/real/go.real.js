import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import fs from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { needsTool, runTool, startSite, tempFolder, webApp } from "../support/index.js";

const SOURCE = fileURLToPath(new URL("../fixtures/go/download.go", import.meta.url));
const [GOPATH, INSTALL] = ["/usr/share/gocode", "apt-get install golang-go golang-golang-x-net-dev"];
const needs = needsTool(fs.existsSync(`${GOPATH}/src/golang.org/x/net`) ? "go" : "golang.org/x/net", INSTALL);
const LARGE = randomBytes(32 << 20);

test("Go's client downloads a file, and an app's answer", needs, async (t) => {
  const [app, home] = [await webApp(), tempFolder()];
  const built = await runTool("go", ["build", "-o", `${home}/download`, SOURCE], {
    env: { HOME: home, GOPROXY: "off", GO111MODULE: "off", GOPATH },
  });
  assert.equal(built.status, 0, built.stderr);
  const path = app.route((_, response) => response.end(LARGE));
  const routes = { "127.0.0.1": { root: "www" }, [`127.0.0.1${path}`]: app.port };
  const site = await startSite(t, "binary", { files: { large: LARGE }, config: { routes } });
  for (const target of ["/large", path]) {
    const url = `https://127.0.0.1:${site.ports.secure}${target}`;
    const { stdout } = await runTool(`${home}/download`, [site.rootPath, url, "20"]);
    assert.equal(stdout, `HTTP/2.0 ${createHash("sha256").update(LARGE).digest("hex")}\n`.repeat(20));
  }
});
