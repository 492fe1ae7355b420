import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import http2 from "node:http2";
import { it } from "node:test";
import { hashSync } from "bcryptjs";
import { WebSocketServer } from "ws";
import {
  needsBrowser,
  needsTool,
  onEachRuntime,
  openBrowser,
  rawApp,
  runTool,
  sharedSite,
  sleep,
  startSite,
  until,
  untilSteady,
  webApp,
} from "../support/index.js";
import { assertInOrder } from "../support/statuses.js";

const [app, raw] = [await webApp(), await rawApp()];
const sockets = await webApp();
new WebSocketServer({ server: sockets.server }).on("connection", (socket) =>
  socket.on("message", (text) => socket.send(String(text))),
);
const LARGE = randomBytes(12 << 20);

function connect(t, site) {
  const session = http2.connect(`https://127.0.0.1:${site.ports.secure}`, { servername: "site.test", ca: site.ca });
  session.on("error", () => {});
  t.after(() => session.destroy());
  const open = (path, headers, options) =>
    session.request({ ":authority": "site.test", ":path": path, ...headers }, options).on("error", () => {});
  const finish = (stream) =>
    new Promise((resolve) => {
      const result = { chunks: [] };
      stream.on("response", (headers) => Object.assign(result, { headers, status: headers[":status"] }));
      stream
        .on("trailers", (trailers) => (result.trailers = trailers))
        .on("data", (chunk) => result.chunks.push(chunk));
      stream.on("close", () => resolve({ ...result, reset: stream.rstCode, body: Buffer.concat(result.chunks) }));
    });
  return { session, open, finish, get: (path, headers) => finish(open(path, headers)) };
}

const toApp = { ":authority": "app.test" };
const toRaw = { ":authority": "raw.test" };

onEachRuntime("HTTP/2", (runtime) => {
  const site = sharedSite(runtime, {
    files: { "index.html": "home", "large.bin": LARGE },
    config: {
      domain_local: ["site.test", "private.test", "bad.test"],
      redirect_domain: { "app.test": `http://127.0.0.1:${app.port}`, "raw.test": `http://127.0.0.1:${raw.port}` },
      routes: { "ws.test": sockets.port },
      block_list: { host: ["bad.test"] },
      auth: { "private.test": { users: { ann: hashSync("x", 4) } } },
      websocket: { "/cat": "cat" },
      http: { put: "echo started; cat >/dev/null; touch whole" },
      path: { web_root: "www", storage: "." },
    },
  });

  it("serves files, HEAD and a large file", async (t) => {
    const { get } = connect(t, site);
    const [home, head, large] = await Promise.all([get("/"), get("/", { ":method": "HEAD" }), get("/large.bin")]);
    assert.deepEqual([String(home.body), head.headers["content-length"], head.body.length], ["home", "4", 0]);
    assert.ok(large.body.equals(LARGE));
  });

  it("routes each stream by its own authority, and a refusal costs only that stream", async (t) => {
    const { get } = connect(t, site);
    for (const host of ["bad.test", "other.test"]) {
      const { status, reset } = await get("/", { ":authority": host });
      assert.deepEqual([status, reset > 0], [undefined, true], host);
    }
    assert.equal((await get("/", { host: "app.test" })).status, undefined);
    assert.deepEqual([(await get("/", { ":authority": "private.test" })).status, (await get("/")).status], [401, 200]);
  });

  it("translates a request for an HTTP/1.1 app", async (t) => {
    const { open, finish } = connect(t, site);
    const stream = open(
      "/a%2Fb?c",
      { ...toApp, ":method": "POST", cookie: ["a=1", "b=2"], "x-name": "caf\xe9" },
      { waitForTrailers: true },
    );
    stream.on("wantTrailers", () => stream.sendTrailers({ "x-sum": "7" })).end(LARGE);
    const { url, headers, sha256, trailers } = JSON.parse((await finish(stream)).body);
    const wanted = ["host", "cookie", "transfer-encoding", "x-forwarded-proto", "x-name"].map((name) => headers[name]);
    assert.deepEqual(
      [url, ...wanted, trailers["x-sum"]],
      ["/a%2Fb?c", "app.test", "a=1; b=2", "chunked", "https", "caf\xe9", "7"],
    );
    assert.equal(sha256, createHash("sha256").update(LARGE).digest("hex"));
  });

  it("translates an app's response", async (t) => {
    const head =
      "Connection: keep-alive\r\nKeep-Alive: timeout=5\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\nETag: 1\r\nETag: 2\r\nX-Name: caf\xe9";
    const path = raw.route(
      `HTTP/1.1 200 OK\r\n${head}\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nX-Sum: 7\r\n\r\n`,
    );
    const { headers, body, trailers } = await connect(t, site).get(path, toRaw);
    assert.deepEqual(
      [headers["set-cookie"], headers["x-name"], String(body), trailers["x-sum"]],
      [["a=1", "b=2"], "caf\xe9", "ok", "7"],
    );
  });

  it("leaves out what an HTTP/2 client would take for malformed", async (t) => {
    const { get } = connect(t, site);
    const answer = (text) => get(raw.route(`HTTP/1.1 ${text}`), toRaw);
    const responses = await Promise.all([
      answer("204 OK\r\nContent-Length: 5\r\n\r\n"),
      answer("205 OK\r\nContent-Length: 2\r\n\r\nok"),
      answer("103 OK\r\nContent-Length: 3\r\n\r\nHTTP/1.1 304 OK\r\nContent-Length: 5\r\n\r\n"),
      answer("200 OK\r\nTransfer-Encoding: chunked\r\n\r\n0\r\nKeep-Alive: 1\r\nTE: x\r\nX-Sum: 7\r\n\r\n"),
      answer("302 OK\r\nLocation: /a\r\nLocation: /a\r\nContent-Length: 0\r\n\r\n"),
    ]);
    assertInOrder(
      responses.map(({ status, reset }) => (reset ? "reset" : status)),
      {
        "204 with a length": 204,
        "205 with a body": 205,
        "304 after a 103": 304,
        "200 with hop-by-hop trailers": 200,
        "302 with two locations": 302,
      },
    );
    assert.deepEqual([Object.keys(responses[3].trailers), responses[4].headers.location], [["x-sum"], "/a"]);
  });

  it("resets a response that the app cut", async (t) => {
    const path = raw.route((socket) =>
      socket.write("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n", () =>
        setTimeout(() => socket.destroy(), 100),
      ),
    );
    const { status, reset } = await connect(t, site).get(path, toRaw);
    assert.deepEqual([status, reset], [200, http2.constants.NGHTTP2_INTERNAL_ERROR]);
  });

  it("never passes off a cancelled upload as whole", async (t) => {
    const cancel = new AbortController();
    const stream = connect(t, site).open("/cut", { ":method": "PUT" }, { signal: cancel.signal });
    stream.write("half");
    await once(stream, "data");
    cancel.abort();
    await site.logs("PUT /cut");
    await sleep(100);
    assert.ok(!fs.existsSync(`${site.folder}/whole`));
  });

  it("slows the app for a stream that is not read, and no other stream", async (t) => {
    let [sent, closed] = [0, false];
    const path = app.route((_, response) => {
      const pump = () => {
        while (sent < 400 && ++sent && response.write(Buffer.alloc(1 << 20)));
      };
      response.on("drain", pump).on("close", () => (closed = true));
      pump();
    });
    const { open, get, session } = connect(t, site);
    await once(session, "connect");
    session.setLocalWindowSize(8 << 20);
    const stream = open(path, toApp);
    assert.ok((await untilSteady(() => sent)) < 64, `${sent} MiB`);
    assert.equal(String((await get("/")).body), "home");
    stream.close(http2.constants.NGHTTP2_CANCEL);
    await until("the app to be let go", () => closed);
  });

  it("slows an upload that the app does not read", async (t) => {
    const stream = connect(t, site).open(
      raw.route((socket) => socket.pause()),
      { ...toRaw, ":method": "PUT" },
    );
    let sent = 0;
    const pump = () => {
      while (sent < 400 && ++sent && stream.write(Buffer.alloc(1 << 20)));
    };
    stream.on("drain", pump);
    pump();
    await sleep(500);
    assert.ok((await untilSteady(() => sent)) < 64, `${sent} MiB`);
  });

  it("bears a browser's cancellations, and cuts off a flood of them", async (t) => {
    const { open, get, session } = connect(t, site);
    const cancelSome = async () => {
      const streams = Array.from({ length: 100 }, () => open("/large.bin", { range: "bytes=0-300000" }));
      await new Promise((resolve) => session.ping(resolve));
      await Promise.all(
        streams.map(
          (stream) =>
            new Promise((resolve) => (stream.closed ? resolve() : stream.destroy(new Error()).once("close", resolve))),
        ),
      );
    };
    assert.equal((await get("/")).status, 200);
    assert.equal(session.remoteSettings.maxConcurrentStreams, 128);
    for (let round = 0; round < 4; round++) await cancelSome();
    assert.equal((await get("/")).status, 200);
    for (let round = 0; round < 100 && !session.closed && !session.destroyed; round++)
      await cancelSome().catch(() => {});
    assert.ok(session.closed || session.destroyed);
    assert.equal((await connect(t, site).get("/")).status, 200);
  });

  it("sends an upload that turns out empty with a length, in the usual letter case", async (t) => {
    const { open, finish } = connect(t, site);
    const { rawHeaders } = JSON.parse(
      (await finish(open("/", { ...toApp, ":method": "POST", "user-agent": "a" }).end())).body,
    );
    assert.deepEqual(rawHeaders.filter((name) => /^(user|content|transfer)-/i.test(name)).sort(), [
      "Content-Length",
      "User-Agent",
    ]);
  });

  it("keeps repeated response headers apart", async (t) => {
    const path = raw.route(
      "HTTP/1.1 200 OK\r\nX-Robots-Tag: a: none\r\nX-Robots-Tag: all\r\nContent-Length: 0\r\n\r\n",
    );
    const [, , lines] = await once(connect(t, site).open(path, toRaw), "response");
    assert.deepEqual(
      lines.filter((_, at) => lines[at - 1] === "x-robots-tag"),
      ["a: none", "all"],
    );
  });

  it("carries WebSockets on a stream, to its own sockets and to an app's", async (t) => {
    const { open, get } = connect(t, site);
    const asks = { ":method": "CONNECT", ":protocol": "websocket", ":scheme": "https", "sec-websocket-version": "13" };
    await get("/");
    for (const place of [{}, { ":authority": "ws.test" }]) {
      const stream = open("/cat", { ...asks, ...place }, { endStream: false });
      assert.equal((await once(stream, "response"))[0][":status"], 200);
      stream.write(Buffer.from("\x81\x82\0\0\0\0hi", "latin1"));
      assert.equal((await once(stream, "data"))[0].toString("latin1"), "\x81\x02hi");
    }
    assert.equal((await once(open("/", { ...asks, ...toApp }, { endStream: false }), "response"))[0][":status"], 400);
  });

  it("lets a stream finish at a stop", async (t) => {
    const path = app.route((_, response) => own.stop("SIGTERM") && setTimeout(() => response.end("late"), 300));
    const own = await startSite(t, runtime, {
      config: { redirect_domain: { "app.test": `http://127.0.0.1:${app.port}` } },
    });
    assert.equal(String((await connect(t, own).get(path, toApp)).body), "late");
    assert.equal((await own.program.ends()).status, 0);
  });

  const tools = {
    ...needsTool("nghttp", "apt-get install nghttp2-client"),
    ...needsTool("curl", "apt-get install curl"),
  };
  it("works with nghttp and curl", tools, async () => {
    const { secure } = site.ports;
    const flags = [
      "-sS",
      "--cacert",
      site.rootPath,
      "--resolve",
      `site.test:${secure}:127.0.0.1`,
      "-w",
      " %{http_version}",
    ];
    assert.equal((await runTool("curl", [...flags, `https://site.test:${secure}/`])).stdout, "home 2");
    assert.equal(
      (await runTool("nghttp", ["-H", ":authority: site.test", `https://127.0.0.1:${secure}/`])).stdout,
      "home",
    );
  });

  it("is what Chromium uses, for its WebSockets too", needsBrowser(), async (t) => {
    const page = await openBrowser(t, { trust: [site.rootPath] });
    const devtools = await page.context().newCDPSession(page);
    const statuses = [];
    devtools.on("Network.webSocketHandshakeResponseReceived", ({ response }) => statuses.push(response.status));
    await devtools.send("Network.enable");
    for (const host of ["site.test", "ws.test"]) {
      await page.goto(`https://${host}:${site.ports.secure}/`);
      const seen = await page.evaluate(async () => {
        const socket = new WebSocket(`wss://${location.host}/cat`);
        socket.onopen = () => socket.send("hello");
        const { data } = await new Promise((resolve) => (socket.onmessage = socket.onerror = resolve));
        return [performance.getEntriesByType("navigation")[0].nextHopProtocol, data];
      });
      assert.deepEqual(seen, ["h2", "hello"]);
    }
    // Over HTTP/1.1 it would be 101.
    assert.deepEqual(statuses, [200, 200]);
  });
});
