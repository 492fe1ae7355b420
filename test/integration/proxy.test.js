import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { it } from "node:test";
import {
  echoApp,
  freePort,
  head,
  needsIPv6,
  onEachRuntime,
  rawApp,
  sharedSite,
  sleep,
  startSite,
  tempFolder,
  until,
  untilSteady,
  webApp,
} from "../support/index.js";
import { assertInOrder } from "../support/statuses.js";

const [app, raw, echo] = [await webApp(), await rawApp(), await echoApp()];
const socketPath = `${tempFolder()}/app.sock`;
await webApp({ path: socketPath });
const [APP, RAW] = [{ host: "app.test" }, { host: "raw.test" }];
const OK = "HTTP/1.1 200 OK\r\n";
const CHUNKED = "Transfer-Encoding: chunked";
const MIB = Buffer.alloc(1 << 20);
const upgrade = (target, host) =>
  head(`GET ${target}`, `Host: ${host}`, "Connection: keep-alive, Upgrade", "Upgrade: echo");
const pairs = (list, pattern) =>
  list.flatMap((name, at) => (at % 2 === 0 && pattern.test(name) ? `${name}: ${list[at + 1]}` : []));

/** Writes up to 256 MiB as fast as the stream takes it, and counts. */
function flood(stream, counter) {
  const pump = () => {
    while (counter.mebibytes < 256) {
      counter.mebibytes++;
      if (!stream.write(MIB)) return;
    }
  };
  stream.on("drain", pump);
  pump();
}

onEachRuntime("proxy", (runtime) => {
  const ports = {};
  const site = sharedSite(runtime, async () => {
    for (const name of ["late", "six", "stale", "replay", "once"]) ports[name] = await freePort();
    const entries = Object.entries({ ...ports, app: app.port, raw: raw.port, echo: echo.port });
    const redirect_domain = {
      ...Object.fromEntries(entries.map(([name, port]) => [`${name}.test`, ["", port]])),
      "url.test": `http://localhost:${app.port}`,
      "unix.test": `unix:${socketPath}`,
    };
    return { config: { redirect_domain } };
  });
  const seen = async (target, options) => (await site.request(target, { ...APP, ...options })).json;

  it("passes any method, and the target's own bytes", async () => {
    for (const method of ["PATCH", "OPTIONS", "PROPFIND", "DELETE"])
      assert.equal((await seen("/", { method })).method, method);
    for (const target of ["//a/../b/./%2f%2F?x=%7b&&+", "/%zz?", "/_portico/ca.crt", "/.env", "/[a]|{b}"]) {
      assert.equal((await seen(target)).url, target);
    }
  });

  it("keeps the case, order, repeats and bytes of fields, both ways", async () => {
    const fields = ["x-LOWER: 1", "X-Twice: a", "X-Other: caf\xe9", "x-twice: b", "X-Empty: "];
    const path = raw.route((socket, text) => {
      const received = text.split("\r\n").filter((line) => /^x-(?!forwarded)/i.test(line));
      socket.end(
        ["HTTP/1.1 299 Fine", ...received, "Content-Length: 0", "Connection: close", "\r\n"].join("\r\n"),
        "latin1",
      );
    });
    const wire = await site
      .wire()
      .send(head(`GET ${path}`, "Host: raw.test", ...fields))
      .sees("\r\n\r\n");
    assert.deepEqual(wire.statuses, [299]);
    const trimmed = (lines) => lines.map((line) => line.trimEnd());
    assert.deepEqual(trimmed(wire.text.split("\r\n").filter((line) => /^x-(?!real-ip)/i.test(line))), trimmed(fields));
  });

  it("removes hop-by-hop fields, both ways", async () => {
    const hops = { "X-Hop": "1", "Keep-Alive": "timeout=77", "Proxy-Connection": "keep-alive", Upgrade: "echo" };
    const { rawHeaders } = await seen("/", { headers: { Connection: "close, X-HOP", ...hops } });
    assert.deepEqual(pairs(rawHeaders, /^(x-hop|keep-alive|proxy-connection|upgrade)$/i), []);
    const path = raw.route(`${OK}Connection: close, x-hop\r\nX-Hop: 1\r\nKeep-Alive: timeout=77\r\nX-End: 1\r\n\r\n`);
    assert.deepEqual(pairs((await site.request(path, RAW)).rawHeaders, /^(x-|keep-alive)/i), ["X-End: 1"]);
  });

  it("Connection cannot remove the framing or the host", async () => {
    const headers = { Connection: "close, content-length, host, x-forwarded-for" };
    const request = await seen("/", { method: "POST", body: "abc", headers });
    assert.deepEqual(
      [request.length, request.headers.host, request.headers["x-forwarded-for"]],
      [3, "app.test", "127.0.0.1"],
    );
  });

  it("sets X-Forwarded-For, -Proto and -Host, whatever the client claims", async () => {
    const names = ["x-forwarded-for", "x-forwarded-proto", "x-forwarded-host"];
    const forged = Object.fromEntries(names.map((name) => [name, "forged"]));
    const { headers } = await seen("/", { host: "App.test:81", localAddress: "127.0.0.5", headers: forged });
    assert.deepEqual(
      ["host", ...names].map((name) => headers[name].toLowerCase()),
      ["app.test:81", "127.0.0.5", "http", "app.test:81"],
    );
  });

  it("a large upload arrives intact, with a length or in chunks", async () => {
    const body = randomBytes(8 << 20);
    for (const options of [{}, { headers: { "transfer-encoding": "chunked" }, secure: true }]) {
      const { sha256 } = await seen("/", { method: "PUT", body, ...options });
      assert.equal(sha256, createHash("sha256").update(body).digest("hex"));
    }
  });

  it("streams both ways at once", async () => {
    const path = app.route((request, response) => request.pipe(response));
    const wire = await site
      .wire()
      .send(`${head(`POST ${path}`, "Host: app.test", CHUNKED)}3\r\none\r\n`)
      .sees("\r\none");
    await wire.send("3\r\ntwo\r\n").sees("\r\ntwo");
    await wire.send("0\r\n\r\n").sees("\r\n0\r\n\r\n");
  });

  it("sends a head before its body exists, and frees the app when the client leaves", async () => {
    let freed = false;
    const path = app.route((_, response) => response.on("close", () => (freed = true)).flushHeaders());
    (
      await site
        .wire()
        .send(head(`GET ${path}`, "Host: app.test"))
        .sees("\r\n\r\n")
    ).socket.resetAndDestroy();
    await until("the app's connection to close", () => freed);
  });

  it("a slow reader slows the writer, in either direction", async () => {
    const [down, up] = [{ mebibytes: 0 }, { mebibytes: 0 }];
    const response = await site.stream(
      app.route((_, response) => flood(response, down)),
      APP,
    );
    const deaf = raw.route((socket) => socket.pause());
    const wire = site.wire().send(head(`PUT ${deaf}`, "Host: raw.test", `Content-Length: ${2 ** 28}`));
    flood(wire.socket, up);
    const moved = await Promise.all([down, up].map((counter) => untilSteady(() => counter.mebibytes)));
    response.destroy();
    wire.socket.destroy();
    assert.ok(Math.max(...moved) < 64, `${moved} MiB were taken`);
  });

  it("passes trailers, both ways", async () => {
    const wire = site.wire().send(`${head("POST /", "Host: app.test", CHUNKED)}1\r\na\r\n0\r\nX-Sum: 7\r\n\r\n`);
    await wire.sees('"trailers":{"x-sum":"7"}');
    const path = raw.route(`${OK}Connection: close\r\n${CHUNKED}\r\n\r\n1\r\na\r\n0\r\nX-Sum: 8\r\n\r\n`);
    assert.equal((await site.request(path, { ...RAW, headers: { te: "trailers" } })).trailers["x-sum"], "8");
  });

  it("relays an interim response", async () => {
    const path = raw.route(`HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n${OK}Connection: close\r\n\r\ndone`);
    assert.deepEqual(
      (
        await site
          .wire()
          .send(head(`GET ${path}`, "Host: raw.test"))
          .sees("done")
      ).statuses,
      [103, 200],
    );
  });

  it("waits for no body after HEAD, 204 or 304", async () => {
    const bodiless = (status) =>
      app.route((_, response) => response.writeHead(status, status === 204 ? {} : { "Content-Length": 5 }).end());
    const lines = [`HEAD ${bodiless(200)}`, `GET ${bodiless(204)}`, `GET ${bodiless(304)}`, "GET /last"];
    const wire = await site
      .wire()
      .send(lines.map((line) => head(line, "Host: app.test")).join(""))
      .sees('"/last"');
    assertInOrder(wire.statuses, { HEAD: 200, "no content": 204, "not modified": 304, "request after them": 200 });
    assert.match(wire.text.split("\r\n\r\n")[0], /^content-length: 5$/im);
  });

  it("relays a body that ends by closing", async () => {
    assert.equal((await site.request(raw.route("HTTP/1.0 200 OK\r\n\r\nold style"), RAW)).text, "old style");
  });

  it("relays an answer that comes before the upload has ended", async () => {
    const path = app.route((_, response) => response.writeHead(413).end("too much"));
    const wire = site.wire().send(`${head(`PUT ${path}`, "Host: app.test", "Content-Length: 9999999")}start`);
    assert.deepEqual((await wire.sees("too much")).statuses, [413]);
    assert.equal((await seen("/next")).url, "/next");
  });

  it("relays such an answer even if the app then resets the connection", async () => {
    const refusal = "HTTP/1.1 413 Big\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";
    const path = raw.route((socket) => setTimeout(() => socket.write(refusal, () => socket.destroy()), 2));
    for (let count = 0; count < (runtime === "binary" ? 40 : 5); count++) {
      const wire = site.wire().send(head(`PUT ${path}`, "Host: raw.test", `Content-Length: ${8 * MIB.length}`));
      for (let sent = 0; sent < 8; sent++) wire.send(MIB);
      assert.deepEqual((await wire.sees("\r\n\r\n")).statuses, [413]);
      wire.socket.destroy();
    }
  });

  for (const [name, start, cut] of [
    ["short of its length", "Content-Length: 9\r\n\r\nhalf", (socket) => socket.end()],
    ["with no last chunk", `${CHUNKED}\r\n\r\n4\r\nhalf\r\n`, (socket) => socket.end()],
    ["by a broken chunk", `${CHUNKED}\r\n\r\n4\r\nhalf\r\n`, (socket) => socket.write("zz\r\n")],
    ["by a reset where a close would end it", "\r\nhalf", (socket) => socket.resetAndDestroy()],
  ]) {
    it(`a response cut ${name} does not look whole`, async () => {
      let upstream;
      const path = raw.route((socket) => {
        upstream = socket;
        socket.write(OK + start);
      });
      const response = await site.stream(path, RAW);
      cut(upstream);
      await assert.rejects(response.toArray(), { code: "ECONNRESET" });
    });
  }

  it("a cut response resets an HTTP/1.0 client, which has no other way to tell", async () => {
    let upstream;
    const path = raw.route((socket) => {
      upstream = socket;
      socket.write(`${OK}${CHUNKED}\r\n\r\n4\r\nhalf\r\n`);
    });
    const wire = await site
      .wire()
      .send(head(`GET ${path} HTTP/1.0`, "Host: raw.test"))
      .sees("half");
    upstream.end();
    assert.equal((await wire.closes()).error?.code, "ECONNRESET");
  });

  for (const [name, answer] of Object.entries({
    nothing: "",
    "another protocol": "SSH-2.0-Test\r\n\r\n",
    "half a head": `${OK}Content-`,
    "two lengths": `${OK}Content-Length: 1\r\nContent-Length: 2\r\n\r\nab`,
    "an upgrade that nobody asked for": "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: x\r\n\r\n",
  })) {
    it(`an app that answers ${name} gives 502`, async () => {
      assert.equal((await site.request(raw.route(answer), RAW)).status, 502);
    });
  }

  it("a dead app gives a 502 page that blames the app, until it is up", async () => {
    const { status, text } = await site.request("/", { host: "late.test" });
    assert.equal(status, 502);
    assert.match(text, /\bapp\b|upstream/i);
    await webApp({ port: ports.late });
    assert.equal((await seen("/", { host: "late.test" })).port, ports.late);
  });

  it("a silent app gives 504, but a slow body has no deadline", async (t) => {
    const config = { limits: { upstream_seconds: 1 }, redirect_domain: { "app.test": ["", app.port] } };
    const hasty = await startSite(t, runtime, { config });
    let slow;
    const begun = await hasty.stream(
      app.route((_, response) => {
        slow = response;
        slow.write("a");
      }),
      APP,
    );
    assert.equal(
      (
        await hasty.request(
          app.route(() => {}),
          APP,
        )
      ).status,
      504,
    );
    slow.end("b");
    assert.equal((await begun.toArray()).join(""), "ab");
  });

  it("reuses connections, and replaces one that the app has closed", async () => {
    const stale = await webApp({ port: ports.stale });
    for (let count = 0; count < 5; count++) await seen("/", { host: "stale.test" });
    assert.equal(stale.connections, 1);
    stale.server.closeIdleConnections();
    await sleep(100);
    assert.equal((await seen("/", { host: "stale.test", method: "POST", body: "abc" })).length, 3);
  });

  for (const [name, method, status, tries] of [
    ["replay", "GET", 200, 2],
    ["once", "POST", 502, 1],
  ]) {
    it(`${method} on a pooled connection that dies is sent ${tries === 1 ? "once only" : "again"}`, async () => {
      const [flaky, host] = [await webApp({ port: ports[name] }), `${name}.test`];
      let count = 0;
      const path = flaky.route((request, response) => (++count === 1 ? request.socket.destroy() : response.end()));
      await seen("/", { host });
      assert.deepEqual([(await site.request(path, { host, method })).status, count], [status, tries]);
    });
  }

  it("never gives one client the surplus bytes of another's response", async () => {
    const path = raw.route((socket) =>
      socket.write(`${OK}Content-Length: 3\r\n\r\none${OK}Content-Length: 5\r\n\r\nstray`),
    );
    assert.equal((await site.request(path, RAW)).text, "one");
    assert.equal((await site.request(raw.route(`${OK}\r\ntwo`), RAW)).text, "two");
  });

  it("reaches an app by name, and on a Unix socket", async () => {
    for (const host of ["url.test", "unix.test"]) assert.equal((await seen("/", { host })).headers.host, host);
  });

  it("an empty host finds an app that listens on IPv6 only", needsIPv6, async () => {
    await webApp({ address: "::1", port: ports.six });
    assert.equal((await seen("/", { host: "six.test", method: "POST", body: "abc" })).length, 3);
  });

  for (const secure of [false, true]) {
    it(`an upgrade becomes a raw pipe, with early bytes and half-close (${secure ? "TLS" : "plain"})`, async () => {
      const wire = site
        .wire({ secure, host: "echo.test", allowHalfOpen: true })
        .send(`${upgrade("/", "echo.test")}early;`);
      const bytes = head("GET /", "Host: site.test") + randomBytes(1 << 20).toString("latin1");
      await wire.sees("early;");
      await wire.end(bytes).closes();
      assert.match(wire.text, /^HTTP\/1\.1 101 .*^upgrade: echo\r$/ims);
      assert.ok(
        wire.body === `hello;early;${bytes}bye;`,
        `${wire.body.length} bytes came back for ${bytes.length + 16}`,
      );
    });
  }

  it("a refused upgrade is relayed, and what follows is still routed", async () => {
    const path = raw.route((socket) =>
      socket.end("HTTP/1.1 401 No\r\nConnection: close\r\nContent-Length: 4\r\n\r\nnope"),
    );
    const wire = await site.wire().send(upgrade(path, "raw.test")).sees("nope");
    assert.deepEqual((await wire.send(head("GET /", "Host: site.test")).sees("home")).statuses, [401, 200]);
  });
});
