import assert from "node:assert/strict";
import fs from "node:fs";
import { describe, it } from "node:test";
import { manualBlocks, needsBrowser, openBrowser, sharedSite, startSite, until } from "../support/index.js";
import { project, promisedOutput, RUNTIMES, run } from "./package.js";

const exercise = fs.readFileSync(new URL("programs/client.js", import.meta.url), "utf8");
const files = {
  "index.html": "home",
  "hello.txt": "hello, world",
  "folder/index.html": "inside",
  "exercise.js": exercise,
};
const EXPECTED = {
  many: ["hello, world"],
  range: "world",
  head: null,
  echoed: true,
  form: true,
  moved: [true, true, "/folder/", "inside"],
  streamed: [7],
  aborted: "AbortError",
  unlisted: "TypeError",
  closed: "TypeError",
};

describe("the client", () => {
  const http = { put: "cat", post: 'echo "$CONTENT_TYPE"; cat' };
  const site = sharedSite("binary", { files, config: { domain_local: ["site.test", "127.0.0.1"], http } });
  const cwd = project({
    "exercise.js": exercise,
    "main.js": `import { connect } from "portico/client"; import { exercise } from "./exercise.js";
      console.log(JSON.stringify(await exercise(connect, process.argv[2])));`,
  });

  for (const runtime of RUNTIMES) {
    it(`runs on ${runtime}, which ends once the link is closed`, async () => {
      const { status, stdout, stderr } = await run(
        runtime,
        cwd,
        "main.js",
        `ws://127.0.0.1:${site.ports.open}/_portico/socket`,
      );
      assert.deepEqual([status, stderr], [0, ""]);
      assert.deepEqual(JSON.parse(stdout), EXPECTED);
    });
  }

  it("runs in Chromium over TLS, and the manual's pages print what they say", needsBrowser(), async (t) => {
    const page = await openBrowser(t, { trust: [site.rootPath] });
    await page.goto(`https://site.test:${site.ports.secure}/folder/`);
    const seen = await page.evaluate(`(async () => {
      const [{ connect }, { exercise }] = [await import("/_portico/client.js"), await import("/exercise.js")];
      const relative = await (await (await connect("/_portico/socket")).fetch("index.html")).text();
      return { ...(await exercise(connect, "wss://" + location.host + "/_portico/socket")), relative };
    })()`);
    assert.deepEqual(seen, { ...EXPECTED, relative: "inside" });

    const { ports: _, ...config } = JSON.parse(manualBlocks("reference/websocket.md", "jsonc")[0]).home;
    const routes = { "site.test": config.routes.localhost };
    const manual = await startSite(t, "binary", { files, config: { ...config, domain_local: [], routes } });
    const printed = [];
    page.on("console", (message) => message.type() === "log" && printed.push(message.text()));
    for (const code of [
      ...manualBlocks("reference/websocket.md", "js"),
      ...manualBlocks("reference/wire-format.md", "js"),
    ]) {
      await page.goto(`http://site.test:${manual.ports.open}/`);
      await page.evaluate(`(async () => {${code}})()`);
      await until(`the output of ${code}`, () => printed.length >= promisedOutput(code).length);
      assert.deepEqual(printed.splice(0), promisedOutput(code));
    }
  });
});
