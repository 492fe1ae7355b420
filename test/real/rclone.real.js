import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { test } from "node:test";
import { forwardProxy } from "../support/forward-proxy.js";
import { needsTool, runTool, tempFolder } from "../support/index.js";
import { deviceToken, invitedVisitor } from "../support/invitations.js";
import { recipe, startGuide } from "../support/manual.js";

test(
  "rclone copies files by a device token, until that is revoked",
  needsTool("rclone", "apt-get install rclone"),
  async (t) => {
    const [share, host, bytes] = [tempFolder(), "files.home.test", randomBytes(1 << 20)];
    const site = await startGuide(t, "binary", "guides/accounts.md", {
      replace: { ".example": ".test" },
      change: ({ routes }) => Object.assign(routes, { [host]: { root: share, files: { write: true } } }),
    });
    const [ann, proxy, cwd] = [
      await invitedVisitor(site, "ann"),
      await forwardProxy(),
      tempFolder({ "in/a b": bytes }),
    ];
    // The proxy stands in for a resolver that knows the name.
    const env = {
      HOME: cwd,
      HTTPS_PROXY: `http://${proxy.address}`,
      RCLONE_CA_CERT: site.rootPath,
      RCLONE_RETRIES: "1",
    };
    const rclone = (line) => runTool("rclone", line.split(" "), { cwd, env });
    const replace = { "files.home.example": `${host}:${site.ports.secure}`, TOKEN: await deviceToken(ann, host) };
    const [, create] = /^rclone (.*?) +#/.exec(recipe("guides/accounts.md", "sh", "rclone", replace));
    for (const line of [create, "copy in home:backup", "copy home:backup out"]) {
      const { status, stderr } = await rclone(line);
      assert.equal(status, 0, stderr);
    }
    for (const folder of [`${share}/backup`, `${cwd}/out`]) assert.ok(fs.readFileSync(`${folder}/a b`).equals(bytes));

    const [, id] = /value="revoke">.*?name="id" value="(\w+)"/.exec((await ann.open("/account")).text);
    await ann.post("/account", { action: "revoke", id });
    assert.match((await rclone("ls home:")).stderr, /401/);
  },
);
