import assert from "node:assert/strict";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { afterEach, beforeEach, test } from "node:test";
import { UsageError } from "../../src/cli/arguments.ts";
import { run } from "../../src/cli/check.ts";
import { findConfig } from "../../src/cli/config-file.ts";

const start = process.cwd();
beforeEach(() => process.chdir(fs.mkdtempSync(path.join(os.tmpdir(), "portico-check-"))));
afterEach(() => {
  const folder = process.cwd();
  process.chdir(start);
  fs.rmSync(folder, { recursive: true });
});

test("prints the routing table and the warnings, and writes nothing", async (t) => {
  const home = {
    server_name: "Home\u001b",
    ports: { open: 80, secure: 443 },
    domain_local: ["www.test"],
    redirect_domain: { "tv.test": ["", 3002], "tv.test.secure": { to: "https://[::1]:3003", verify: false } },
    redirect_internal: { "dns.test": { "/*": "/admin/" } },
  };
  fs.writeFileSync("config.json", JSON.stringify({ home }));
  const [out, err] = ["log", "error"].map((name) => t.mock.method(console, name, () => {}));
  assert.equal(await run(["--data", "data"]), 0);
  assert.deepEqual(
    out.mock.calls.flatMap((call) => call.arguments[0].split("\n")),
    [
      "home (Home\\u001b): HTTP port 80, HTTPS port 443, on every interface",
      `  www.test          files ${path.resolve("lib/assets/home")} (the default; a welcome page if it does not exist)`,
      "  tv.test           proxy localhost:3002",
      "  tv.test over TLS  proxy https://[::1]:3003 (not verified)",
      "  dns.test/*        rewrite to /admin/",
      "  any other host    drop",
      "",
      "The configuration is valid, with 1 warning.",
    ],
  );
  assert.match(err.mock.calls[0].arguments[0], /^warning: config\.json: line 1: .*nothing routes "dns\.test"/);
  assert.deepEqual(fs.readdirSync("."), ["config.json"]);
});

test("only an absent ./config.json means that there is none", async () => {
  assert.equal(await findConfig(undefined), undefined);
  await assert.rejects(run([]), UsageError);
  await assert.rejects(findConfig("other.json"), { code: "CONFIG" });
  fs.symlinkSync("gone.json", "config.json");
  await assert.rejects(findConfig(undefined), { code: "CONFIG" });
});
