import assert from "node:assert/strict";
import fs from "node:fs";
import { createRequire } from "node:module";
import { it } from "node:test";
import { hashSync } from "bcryptjs";
import {
  freePort,
  needsBrowser,
  needsTool,
  onEachRuntime,
  openBrowser,
  runTool,
  sharedSite,
  startSite,
  webApp,
} from "../support/index.js";

const [app, dead] = [await webApp(), await freePort()];
const config = {
  domain_local: ["site.test", "private.test", "*.many.test"],
  redirect_domain: { "app.test": ["", app.port], "dead.test": ["", dead] },
  auth: { "private.test": { users: { ann: hashSync("a", 4) } } },
  cors: { origins: ["*"] },
};

onEachRuntime("status", (runtime) => {
  const site = sharedSite(runtime, { config });
  const status = async (target, options) => (await site.request(target, options)).status;

  it("is for direct loopback clients and signed-in users", async () => {
    const relayed = { "X-Forwarded-For": "127.0.0.1" };
    for (const target of ["/_portico/", "/_portico/metrics"]) {
      const statusWith = (headers) => status(target, { headers });
      assert.deepEqual(
        {
          target,
          direct: await status(target),
          forwarded: await statusWith(relayed),
          via: await statusWith({ Via: "1.1 x" }),
          otherOrigin: await statusWith({ Origin: "http://other.test" }),
        },
        { target, direct: 200, forwarded: 403, via: 403, otherOrigin: 403 },
      );
      const signedIn = { host: "private.test", headers: { ...relayed, Authorization: `Basic ${btoa("ann:a")}` } };
      assert.deepEqual(
        [await status(target, { host: "private.test" }), await status(target, signedIn)],
        [401, 200],
        target,
      );
    }
  });

  it("health needs no sign-in, and a proxied domain keeps the path", async () => {
    assert.equal(await status("/_portico/health", { host: "private.test" }), 200);
    assert.equal((await site.request("/_portico/health", { host: "app.test" })).json.url, "/_portico/health");
  });

  it(
    "metrics are valid, bounded in their labels, and summed over workers",
    needsTool("promtool", "apt-get install prometheus"),
    async (t) => {
      const own = await startSite(t, runtime, { config, args: ["--workers", "2"] });
      await Promise.all(Array.from({ length: 30 }, (_, at) => own.request("/", { host: `n${at}.many.test` })));
      const { text } = await own.request("/_portico/metrics");
      assert.match(text, /^portico_requests_total\{server="site",domain="\*\.many\.test",code="2xx"\} 30$/m);
      assert.match(text, /^portico_upstream_up\{server="site",domain="dead\.test",.*\} 0$/m);
      assert.doesNotMatch(text, /n1\.many/);
      assert.deepEqual(await runTool("promtool", ["check", "metrics"], { input: text }), {
        status: 0,
        stdout: "",
        stderr: "",
      });
    },
  );

  if (runtime !== "binary") return;

  it("the page is live over its socket, shows requests as text, and passes axe", needsBrowser(), async (t) => {
    const page = await openBrowser(t);
    const [problems, sockets] = [[], []];
    page
      .on("console", (message) => problems.push(message.text()))
      .on("websocket", (socket) => sockets.push(new URL(socket.url()).pathname));
    await page.goto(`http://site.test:${site.ports.open}/_portico/`);
    await page.locator("tr", { hasText: "app.test" }).getByText("Answers").waitFor();
    await page.locator("tr", { hasText: "dead.test" }).getByText("Down").waitFor();
    await site.request("/<img/src=x>?token=secret");
    await assert.rejects(site.request("/", { host: "unknown.test" }));
    await page.locator("#recent").getByText("/<img/src=x>").waitFor();
    await page.locator("#drops tr", { hasText: "unknown.test" }).getByText("the host has no route").waitFor();
    assert.match(await page.locator(".requests path").getAttribute("d"), /^M\d/);
    assert.doesNotMatch(await page.content(), /secret|<img/);
    assert.deepEqual([problems, sockets], [[], ["/_portico/socket"]]);
    await page.evaluate(fs.readFileSync(createRequire(import.meta.url).resolve("axe-core"), "utf8"));
    for (const colorScheme of ["light", "dark"]) {
      await page.emulateMedia({ colorScheme });
      assert.deepEqual(
        await page.evaluate(async () => (await globalThis.axe.run({ preload: false })).violations.map(({ id }) => id)),
        [],
        colorScheme,
      );
    }
  });
});
