import assert from "node:assert/strict";
import { it } from "node:test";
import { head, onEachRuntime, rawApp, sharedSite, sleep } from "../support/index.js";

const app = await rawApp();

onEachRuntime("edges", (runtime) => {
  const site = sharedSite(runtime, {
    config: { redirect_domain: { "app.test": ["", app.port] }, redirect_internal: { "site.test": { "/x*": "/d/" } } },
    files: { "d/index.html": "inner", "linked/index.html": { link: "../../config.json" }, "linked/other": "" },
  });

  it("refuses a malformed chunk even where no body is wanted", async () => {
    const request = `${head("POST /", "Host: site.test", "Transfer-Encoding: chunked")}ZZ\r\n`;
    assert.deepEqual((await site.wire().send(request).closes()).statuses, [400]);
  });

  it("shows no listing in place of an index that it refuses", async () => {
    assert.equal((await site.request("/linked/")).status, 404);
  });

  it("redirects to a folder's slash whether or not its index is cached", async () => {
    assert.equal((await site.request("/d/")).text, "inner");
    assert.equal((await site.request("/x")).headers.location, "/x/");
  });

  it("repairs an app's bare line feeds", async () => {
    const response = await site.request(app.route("HTTP/1.0 200 OK\nA: b\n\nbody"), { host: "app.test" });
    assert.deepEqual([response.headers.a, response.text], ["b", "body"]);
  });

  it("does not take an app's reset for the end of its response", async () => {
    const path = app.route((socket) => socket.write("HTTP/1.0 200 OK\r\n\r\npart", () => socket.resetAndDestroy()));
    const outcome = await site.request(path, { host: "app.test" }).catch(() => ({ status: "cut" }));
    assert.ok(["cut", 502].includes(outcome.status), `status ${outcome.status}`);
  });

  it("never ends a cut response to a half-closed client on a zero", async () => {
    const path = app.route(async (socket) => {
      socket.write("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\npart\r\n");
      await sleep(900);
      socket.destroy();
    });
    const wire = await site
      .wire({ allowHalfOpen: true })
      .end(head(`GET ${path}`, "Host: app.test"))
      .closes();
    assert.match(wire.body, /^4\r\npart\r\n(0+1\r\n)?$/);
  });

  it("frees the app when a silent client has closed without a reset", async () => {
    const { promise, resolve } = withResolvers();
    const path = app.route((socket) => {
      socket.on("end", resolve);
      wire.socket.destroy();
    });
    const wire = site.wire().send(head(`GET ${path}`, "Host: app.test"));
    await promise;
    assert.match(await site.logs(path), /the client left/);
  });
});

function withResolvers() {
  const result = {};
  result.promise = new Promise((resolve) => (result.resolve = resolve));
  return result;
}
