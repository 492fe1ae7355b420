import assert from "node:assert/strict";
import { once } from "node:events";
import http2 from "node:http2";
import { it } from "node:test";
import { head, onEachRuntime, rawApp, sharedSite, sleep } from "../support/index.js";

const app = await rawApp();

onEachRuntime("edges", (runtime) => {
  const site = sharedSite(runtime, {
    config: { redirect_domain: { "app.test": ["", app.port] }, redirect_internal: { "site.test": { "/x*": "/d/" } } },
    files: { "d/index.html": "inner", "linked/index.html": { link: "../../config.json" }, "linked/other": "" },
  });

  async function statusInHttp2(host, path) {
    const session = http2.connect(`https://127.0.0.1:${site.ports.secure}`, { servername: "site.test", ca: site.ca });
    const stream = session.request({ ":authority": host, ":path": path });
    const [headers] = await once(stream, "response").finally(() => session.destroy());
    return headers[":status"];
  }

  it("sends a 426 in HTTP/2, which has no Upgrade", async () => {
    assert.equal(await statusInHttp2("site.test", "/_portico/socket"), 426);
  });

  it("sends the 100 that was asked for before a 101", async () => {
    const path = app.route("HTTP/1.1 101 Go\r\nConnection: Upgrade\r\nUpgrade: x\r\n\r\n");
    const request = head(`GET ${path}`, "Host: app.test", "Connection: Upgrade", "Upgrade: x", "Expect: 100-continue");
    assert.deepEqual((await site.wire().send(request).closes()).statuses, [100, 101]);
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
