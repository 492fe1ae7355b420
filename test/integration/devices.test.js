// Apps and devices as they really answer.
import assert from "node:assert/strict";
import fs from "node:fs";
import http from "node:http";
import { it } from "node:test";
import { deflateSync, gzipSync } from "node:zlib";
import {
  head,
  needsTool,
  newIdentity,
  onEachRuntime,
  rawApp,
  runTool,
  sharedSite,
  sleep,
  startSite,
  tempFolder,
  until,
  webApp,
} from "../support/index.js";

const [raw, web, identity] = [await rawApp(), await webApp(), await newIdentity("127.0.0.1")];
const secure = await webApp({ identity });
const [RAW, WEB] = [{ host: "raw.test" }, { host: "web.test" }];
const OK = "HTTP/1.1 200 OK\r\n";
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;
const SIZED = "Content-Length: 2\r\n\r\nok";
const CHUNKS = "\r\n\r\n2\r\nok\r\n0\r\n\r\n";
const chunkOf = (bytes) => `${bytes.length.toString(16)}\r\n${bytes.toString("latin1")}\r\n0\r\n\r\n`;

/** Each means "200 ok", with these headers. */
const REPAIRED = {
  "padded chunk sizes": [`${CHUNKED}2   \r\nok\r\n0   \r\n\r\n`],
  "spaces before a chunk size": [`${CHUNKED}  2\r\nok\r\n 0\t\r\n\r\n`],
  "a malformed chunk extension": [`${CHUNKED}2;a b="\r\nok\r\n0;\r\n\r\n`],
  "chunks with bare line feeds": [`${CHUNKED}2\nok\n0\n\n`],
  "a folded header": [`${OK}X-A: a;\r\n\tb\r\n c\r\n${SIZED}`, { "x-a": "a; b c" }],
  "a fold before any header": [`${OK} X-B: b\r\n${SIZED}`, { "x-b": undefined }],
  "space before a colon": [`${OK}X-A : a\r\nContent-Length\t: 2\r\n\r\nok`, { "x-a": "a", "content-length": "2" }],
  "control characters in a value": [`${OK}X-A: a\0b\rc\x7fd\te\r\n${SIZED}`, { "x-a": "a b c d\te" }],
  "a name that is no token": [`${OK}X Powered: a\r\n: b\r\nX-A: a\r\n${SIZED}`, { "x-a": "a" }],
  "a tab after the length": [`${OK}Content-Length: 2\t\r\n\r\nok`],
  "doubled carriage returns": ["HTTP/1.1 200 OK\r\r\nContent-Length: 2\r\r\n\r\r\nok"],
  "a loose status line": [`http/1.1  200  O\0K\r\n${SIZED}`],
  "a length and chunks": [
    `${OK}Content-Length: 9\r\nTransfer-Encoding: chunked${CHUNKS}`,
    { "content-length": undefined },
  ],
  "a tab after chunked": [`${OK}Transfer-Encoding: chunked\t${CHUNKS}`],
  "chunked, said twice": [`${OK}Transfer-Encoding: chunked\r\nTransfer-Encoding: Chunked${CHUNKS}`],
  "chunks in HTTP/1.0": [`HTTP/1.0 200 OK\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked${CHUNKS}`],
  "the identity coding": [`${OK}Transfer-Encoding: identity\r\n${SIZED}`],
  "gzip under chunks": [`${OK}Transfer-Encoding: gzip, chunked\r\n\r\n${chunkOf(gzipSync("ok"))}`],
  "deflate under chunks": [`${OK}Transfer-Encoding: deflate, chunked\r\n\r\n${chunkOf(deflateSync("ok"))}`],
};

const REFUSED = {
  "a line with no colon": `${OK}<html>\r\n\r\n`,
  "a misspelt length": `${OK}Content Length: 2\r\n\r\nok`,
  "a signed length": `${OK}Content-Length: -2\r\n\r\nok`,
  "a chunk size with a prefix": `${CHUNKED}0x2\r\nok\r\n0\r\n\r\n`,
  "a chunk size in two parts": `${CHUNKED}1 2\r\nok\r\n0\r\n\r\n`,
  "an unknown coding": `${OK}Transfer-Encoding: rot13, chunked${CHUNKS}`,
  "chunks under another coding": `${OK}Transfer-Encoding: chunked, gzip${CHUNKS}`,
  "gzip that is not": `${OK}Transfer-Encoding: gzip, chunked${CHUNKS}`,
  "the greeting of another protocol": "220 mail.test ready\r\n",
};

/** Signs in the connection, as IIS does. */
function signsInConnections(scheme, sockets) {
  return web.route(({ socket, headers }, response) => {
    if (headers.authorization === `${scheme} hello`) socket.challenged = true;
    if (headers.authorization === `${scheme} proof` && socket.challenged) sockets.add(socket);
    response.writeHead(sockets.has(socket) ? 200 : 401).end();
  });
}

onEachRuntime("devices", (runtime) => {
  const site = sharedSite(runtime, {
    config: {
      trusted_proxies: ["127.0.0.1"],
      redirect_domain: {
        "raw.test": `http://127.0.0.1:${raw.port}`,
        "web.test": `http://127.0.0.1:${web.port}`,
        "pool.test": { to: [`http://127.0.0.1:${web.port}`, `http://localhost:${web.port}`] },
        "unverified.test": { to: `https://127.0.0.1:${secure.port}`, verify: false },
        "verified.test": { to: `https://127.0.0.1:${secure.port}`, ca: "app.pem" },
      },
    },
    beside: { "app.pem": identity.ca },
  });

  for (const [name, [answer, headers = {}]] of Object.entries(REPAIRED)) {
    it(`repairs ${name}, and does not reuse the connection`, async () => {
      let closed = false;
      const path = raw.route((socket) => socket.on("end", () => (closed = true)).write(answer, "latin1"));
      const response = await site.request(path, RAW);
      assert.deepEqual([response.status, response.text], [200, "ok"]);
      for (const [key, value] of Object.entries(headers)) assert.equal(response.headers[key], value);
      await until("the connection to close", () => closed, 5000);
    });
  }

  for (const [name, answer] of Object.entries(REFUSED)) {
    it(`gives 502 for ${name}`, async () => {
      assert.equal(
        (
          await site.request(
            raw.route((socket) => socket.write(answer)),
            RAW,
          )
        ).status,
        502,
      );
    });
  }

  it("takes the last chunk for the end, and repairs trailers", async () => {
    assert.equal((await site.request(raw.route(`${CHUNKED}2\r\nok\r\n0\r\n`), RAW)).text, "ok");
    const { trailers } = await site.request(raw.route(`${CHUNKED}2\r\nok\r\n0\r\nX-Sum : a\r\n b\n\n`), RAW);
    assert.deepEqual({ ...trailers }, { "x-sum": "a b" });
  });

  it("undoes a large gzip coding, and cuts one that ends early", async () => {
    const coded = gzipSync(Buffer.alloc(8 << 20, "abc")).toString("latin1");
    const answer = (bytes) => raw.route(`${OK}Transfer-Encoding: gzip\r\n\r\n${bytes}`);
    assert.ok((await site.request(answer(coded), RAW)).body.equals(Buffer.alloc(8 << 20, "abc")));
    const outcome = await site.request(answer(coded.slice(0, -100)), RAW).catch(() => ({ status: "cut" }));
    assert.ok(["cut", 502].includes(outcome.status));
  });

  for (const [scheme, host] of [
    ["NTLM", "web.test"],
    ["Negotiate", "pool.test"],
  ]) {
    it(`keeps a connection that ${scheme} signed in for its client, and ends it with that client`, async () => {
      const sockets = new Set();
      const [path, agent] = [signsInConnections(scheme, sockets), new http.Agent({ keepAlive: true, maxSockets: 1 })];
      const ask = async (headers, options = { agent }) =>
        (await site.request(path, { host, headers, ...options })).status;
      assert.equal(await ask({ Authorization: `${scheme} hello` }), 401);
      assert.equal(await ask({ Authorization: `${scheme} proof` }), 200);
      assert.deepEqual([await ask({}, {}), await ask({}, {})], [401, 401]);
      assert.equal(await ask({ "X-Forwarded-For": "192.0.2.1" }), 401, "another client of a trusted proxy");
      assert.deepEqual([await ask({}), await ask({})], [200, 200]);
      agent.destroy();
      await until("the app's connection to close", () => [...sockets].every(({ destroyed }) => destroyed), 5000);
    });
  }

  for (const [name, framing, first, rest] of [
    ["sized", "Content-Length: 4", "ab", "cd"],
    ["chunked", "Transfer-Encoding: chunked", "4\r\nab", "cd\r\n0\r\n\r\n"],
  ]) {
    it(`passes on an upgrade with a ${name} body, even if the app accepts it early`, async () => {
      let received = "";
      const path = raw.route((socket, text) => {
        received = text;
        socket.on("data", (bytes) => (received += bytes));
        socket.write("HTTP/1.1 101 UPGRADED\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\nhello");
      });
      const wire = site.wire();
      wire.send(head(`POST ${path}`, "Host: raw.test", "Connection: Upgrade", "Upgrade: tcp", framing) + first);
      await until("the app to have the head", () => received);
      await sleep(100);
      await wire.send(rest).sees("hello");
      wire.send("ping");
      await until("the ping", () => received.endsWith("ping"));
      assert.match(received, /\r\nUpgrade: tcp\r\n/);
      const body = received.slice(received.indexOf("\r\n\r\n") + 4);
      assert.equal(body, name === "sized" ? "abcdping" : "2\r\nab\r\n2\r\ncd\r\n0\r\n\r\nping");
    });
  }

  it("leads a URL that names the app's own address back through the public name", async () => {
    const relayed = async (name, value, options) => {
      const path = web.route((_, response) => response.writeHead(302, { [name]: value }).end());
      return (await site.request(path, { host: "web.test:81", ...options })).headers[name];
    };
    for (const own of ["http://127.0.0.1", "HTTP://localhost", "//0.0.0.0", "http://[::1]", "http://web.test"])
      assert.equal(await relayed("location", `${own}:${web.port}/a?b#c`), "http://web.test:81/a?b#c", own);
    const own = `127.0.0.1:${web.port}`;
    assert.equal(await relayed("location", `http://${own}`, { secure: true }), "https://web.test:81");
    assert.equal(await relayed("location", `https://${own}/`), `https://web.test:${site.ports.secure}/`);
    assert.equal(await relayed("content-location", `http://${own}/a`), "http://web.test:81/a");
    assert.equal(await relayed("refresh", `0; url=http://${own}/a`), "0; url=http://web.test:81/a");
    for (const other of ["/a", "http://127.0.0.1:1/", `http://other.test:${web.port}/`, `http://${own}@a.test/`])
      assert.equal(await relayed("location", other), other);
  });

  it("sends the client's host as the TLS name of an unverified address, and never an address", async () => {
    const path = secure.route(({ socket }, response) => response.end(String(socket.servername)));
    assert.equal((await site.request(path, { host: "unverified.test" })).text, "unverified.test");
    assert.equal((await site.request(path, { host: "verified.test" })).text, "false");
  });

  it("sets X-Real-IP", async () => {
    const { json } = await site.request("/", { ...WEB, headers: { "X-Real-IP": "192.0.2.1" } });
    assert.equal(json.headers["x-real-ip"], "127.0.0.1");
  });

  it("offers only ECDHE with AEAD in TLS 1.2", async () => {
    const agrees = async (ciphers) => {
      const wire = site.wire({ secure: true, maxVersion: "TLSv1.2", ciphers });
      return (await wire.send(head("GET /", "Host: site.test", "Connection: close")).closes()).statuses.length > 0;
    };
    for (const cipher of ["AES128-GCM-SHA256", "AES256-GCM-SHA384", "CHACHA20-POLY1305"])
      assert.ok(await agrees(`ECDHE-ECDSA-${cipher}`), cipher);
    assert.equal(await agrees("ALL:!AESGCM:!CHACHA20"), false);
  });

  it(
    "reaches a TLS 1.2 app with a P-521 certificate, or says why not",
    needsTool("openssl", "apt-get install openssl"),
    async (t) => {
      const cwd = tempFolder();
      const make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-521 -nodes -keyout k -out c -subj /CN=device";
      await runTool("openssl", make.split(" "), { cwd });
      const [key, cert] = ["k", "c"].map((name) => fs.readFileSync(`${cwd}/${name}`));
      const { port } = await webApp({ identity: { key, cert, maxVersion: "TLSv1.2" } });
      const config = { redirect_domain: { "web.test": { to: `https://127.0.0.1:${port}`, verify: false } } };
      const front = await startSite(t, runtime, { config });
      assert.equal((await front.request("/", WEB)).status, runtime === "deno" ? 502 : 200);
      if (runtime === "deno") await front.logs("Deno lacks P-521");
    },
  );
});
