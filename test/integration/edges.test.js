import assert from "node:assert/strict";
import { once } from "node:events";
import http2 from "node:http2";
import { it } from "node:test";
import { head, onEachRuntime, rawApp, sharedSite, sleep, until } from "../support/index.js";

const app = await rawApp();
const APP = { host: "app.test" };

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

  it("skips a few empty lines before an app's answer", async () => {
    const after = (count) => app.route(`${"\r\n".repeat(count)}HTTP/1.0 200 OK\r\n\r\n`);
    assert.equal((await site.request(after(2), APP)).status, 200);
    assert.equal((await site.request(after(200), APP)).status, 502);
  });

  it("counts itself in Max-Forwards, for OPTIONS and TRACE only", async () => {
    const path = app.route((socket, text) =>
      socket.end(`HTTP/1.0 200 OK\r\n\r\n${/max-forwards: (.*)/i.exec(text)[1]}`),
    );
    for (const [method, sent, wanted] of [
      ["OPTIONS", "0", 204],
      ["TRACE", "00", 405],
      ["OPTIONS", "1", "0"],
      ["TRACE", "9".repeat(400), "2147483647"],
      ["OPTIONS", "x", "x"],
      ["GET", "0", "0"],
    ]) {
      const { status, text } = await site.request(path, { ...APP, method, headers: { "Max-Forwards": sent } });
      assert.equal(status === 200 ? text : status, wanted, `${method} ${sent}`);
    }
  });

  it("removes the trailers that are for one hop, both ways", async () => {
    const fields = ["Connection: close, X-Hop", "Transfer-Encoding: chunked"];
    const body = "0\r\nX-Hop: 1\r\nKeep-Alive: 1\r\nX-Sum: 1\r\n\r\n";
    let received;
    const path = app.route(async (socket, text) => {
      received = text;
      socket.on("data", (bytes) => (received += bytes));
      await until("the trailers", () => received.includes("X-Sum"));
      socket.end(["HTTP/1.1 200 OK", ...fields, "", body].join("\r\n"));
    });
    const wire = await site
      .wire()
      .send(head(`POST ${path}`, "Host: app.test", ...fields) + body)
      .closes();
    for (const text of [received, wire.text]) assert.match(text, /\r\n\r\n0\r\nX-Sum: 1\r\n\r\n$/);
  });

  it("removes an app's length from a 1xx and a 204, and keeps the Upgrade of its 426", async () => {
    const path = app.route("HTTP/1.1 103 A\r\nContent-Length: 5\r\n\r\nHTTP/1.0 204 B\r\nContent-Length: 5\r\n\r\n");
    const wire = await site
      .wire()
      .send(head(`GET ${path}`, "Host: app.test", "Connection: close"))
      .closes();
    assert.deepEqual([wire.statuses, /content-length/i.test(wire.text)], [[103, 204], false]);
    const { headers } = await site.request(
      app.route("HTTP/1.0 426 C\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n"),
      APP,
    );
    assert.equal(headers.upgrade, "x");
    assert.match(headers.connection, /^Upgrade\b/);
  });

  it("gives an HTTP/2 client 502 for a status past 599", async () => {
    assert.equal(await statusInHttp2("app.test", app.route("HTTP/1.0 999 Odd\r\n\r\n")), 502);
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
