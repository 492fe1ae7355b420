import assert from "node:assert/strict";
import { it } from "node:test";
import { freePort, head, onEachRuntime, sharedSite, sleep, startSite, webApp } from "../support/index.js";

const app = await webApp();
const config = {
  block_list: { host: ["bad.test"], ip: ["127.0.0.9"], referrer: ["spam.test"] },
  redirect_domain: { "app.test": ["", app.port], "dead.test": ["", await freePort()] },
};
const CONTROL = /[\x00-\x09\x0b-\x1f\x7f-\x9f]/;

onEachRuntime("log", (runtime) => {
  const files = { "index.html": "home", "out\x1b[2J\nforged": { link: "../config.json" } };
  const text = sharedSite(runtime, { config, files });
  const json = sharedSite(runtime, { config, files, args: ["--log", "json"] });

  for (const [format, site] of Object.entries({ text, json })) {
    it(`${format}: leaves a query's tokens out`, async () => {
      await site.request("/?api_key=hidden&masked", { host: "app.test" });
      await site.logs("/?api_key=***&masked");
    });

    it(`${format}: one line a request, with the client, host, method and status`, async () => {
      const requests = [
        ["site.test", "/?one", 200],
        ["site.test", "/none?two", 404],
        ["app.test", "/?three", 200],
        ["dead.test", "/?four", 502],
      ];
      const wire = site.wire({ localAddress: "127.0.0.4" });
      for (const [host, target] of requests) wire.send(head(`GET ${target}`, `Host: ${host}`));
      await site.logs("/?four");
      for (const [host, target, status] of requests) {
        const lines = site.program.stdout.split("\n").filter((line) => line.includes(target));
        assert.equal(lines.length, 1, site.program.output);
        for (const part of ["127.0.0.4", host, "GET", status]) assert.match(lines[0], new RegExp(`\\b${part}\\b`));
      }
    });

    it(`${format}: says why a client was dropped`, async () => {
      await site.wire({ localAddress: "127.0.0.9" }).closes();
      assert.match(await site.logs("127.0.0.9"), /block/i);
      for (const [target, fields, why] of [
        ["/by-a", ["Host: bad.test"], /block/i],
        ["/by-b", ["Host: site.test", "Referer: http://spam.test/"], /refer/i],
        ["/by-c", ["Host: other.test"], /domain|list/i],
      ]) {
        await site
          .wire()
          .send(head(`GET ${target}`, ...fields))
          .closes();
        assert.match(await site.logs(target), why);
      }
    });

    it(`${format}: a request that the client abandons has a line too`, async () => {
      const path = app.route((_, response) => response.write("begun"));
      (
        await site
          .wire()
          .send(head(`GET ${path}`, "Host: app.test"))
          .sees("begun")
      ).socket.resetAndDestroy();
      assert.match(await site.logs(path), /app\.test/);
    });

    it(`${format}: control characters are escaped`, async () => {
      for (const [target, host] of [
        ["/\x1b[2J", "site.test"],
        ["/\x9b2J\x7f", "site.test"],
        ['/"\x9b\\', "site.test"],
        ["/", "\x1b[2J"],
        ["/out%1B%5B2J%0Aforged", "site.test"],
      ]) {
        await site
          .wire()
          .send(head(`GET ${target}`, `Host: ${host}`, "Connection: close"))
          .closes();
      }
      await site.request("/?escaped");
      await site.logs("/?escaped");
      assert.doesNotMatch(site.program.output, CONTROL);
      assert.doesNotMatch(site.program.output, /^forged/m);
    });
  }

  it("json: every line of the standard output parses, and numbers are numbers", async () => {
    await json.request('/?"quoted"');
    const values = Object.values(JSON.parse(await json.logs("quoted")));
    for (const value of ['/?"quoted"', 200, "home".length]) assert.ok(values.includes(value), `${value} in ${values}`);
    for (const line of json.program.stdout.split("\n").slice(0, -1)) assert.doesNotThrow(() => JSON.parse(line), line);
  });

  it("off: no line for a request", async (t) => {
    const site = await startSite(t, runtime, { args: ["--log", "off"] });
    assert.equal((await site.request("/?quiet")).status, 200);
    assert.doesNotMatch((await site.stop("SIGTERM")).output, /quiet/);
  });

  it("the last line is written before it stops", async (t) => {
    const site = await startSite(t, runtime);
    await site.request("/?last");
    assert.match((await site.stop("SIGTERM")).output, /\/\?last/);
  });

  it("keeps serving when the log's reader has gone", async (t) => {
    const site = await startSite(t, runtime);
    site.program.child.stdout.destroy();
    for (let count = 0; count < 5; count++) {
      assert.equal((await site.request("/")).text, "home");
      await sleep(30);
    }
  });
});
