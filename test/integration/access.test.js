import assert from "node:assert/strict";
import http from "node:http";
import net from "node:net";
import { it } from "node:test";
import { hashSync } from "bcryptjs";
import {
  cli,
  echoApp,
  freePort,
  head,
  listen,
  needsBrowser,
  needsTool,
  onEachRuntime,
  openBrowser,
  runTool,
  sharedSite,
  startSite,
  tempFolder,
  webApp,
} from "../support/index.js";
import { assertInOrder } from "../support/statuses.js";

const [app, echo, dead] = [await webApp(), await echoApp(), await freePort()];
const counter = await listen(
  net.createServer({ allowHalfOpen: true }, (socket) => {
    let count = 0;
    socket.on("data", (bytes) => (count += bytes.length)).on("end", () => socket.end(`got ${count}`));
  }),
);
const corsApp = await listen(
  http.createServer(({ headers }, response) =>
    response.writeHead(200, { "Access-Control-Allow-Origin": headers.origin, "X-Private": "1" }).end("private"),
  ),
);
const questions = [];
const service = await listen(
  http.createServer(({ url, method, headers }, response) => {
    questions.push({ url, method, headers });
    if (headers.cookie !== "session=good")
      return response.writeHead(302, { Location: "https://login.test/" }).end("go");
    response.writeHead(200, { "Remote-User": "bo", "X-Other": "private", "Set-Cookie": "session=fresh" }).end("ok");
  }),
);
const users = { ann: hashSync("pä ss:word", 4) };
const basic = (login) => `Basic ${Buffer.from(login).toString("base64")}`;
const ann = { Authorization: basic("ann:pä ss:word") };

onEachRuntime("access", (runtime) => {
  const site = sharedSite(runtime, {
    files: { "index.html": "home", "n.txt": "0123456789" },
    config: {
      domain_local: ["site.test", "open.test", "friend.test", "foe.test", "lan.test"],
      redirect_domain: {
        "*.app.test": ["", app.port],
        "echo.test": ["", echo.port],
        "cors.app.test": ["", corsApp.port],
      },
      http: { put: 'printf "%s" "$REMOTE_USER"' },
      auth: {
        "*": { users },
        ...{ "open.test": {}, "friend.test": {}, "foe.test": {} },
        "lan.test": { allow_ip: ["127.7.0.0/16"] },
        "sso.app.test": { forward: `http://127.0.0.1:${service.port}/verify?x=1` },
        "down.app.test": { forward: `http://127.0.0.1:${dead}` },
      },
      connect: { allow: [counter.port, app.port, dead].map((port) => `127.0.0.1:${port}`) },
      headers: { "*": { "X-A": "all", "X-B": "all" }, "a.app.test": { "x-b": "own" } },
    },
  });
  const status = async (options) => (await site.request("/", options)).status;

  it("users guard files, commands, apps and upgrades", async () => {
    assert.match((await site.request("/")).headers["www-authenticate"], /^Basic realm="Site"/);
    assert.equal((await site.request("/", { method: "PUT", headers: ann })).text, "ann");
    assert.deepEqual([await status({ host: "a.app.test" }), await status({ host: "open.test" })], [401, 200]);
    const upgrade = (...more) =>
      site.wire().send(head("GET /", "Host: echo.test", "Connection: Upgrade", "Upgrade: echo", ...more));
    await upgrade().sees(" 401 ");
    await upgrade(`Authorization: ${ann.Authorization}`).sees("hello;");
  });

  it("an app learns the user, and neither the password nor a forged name", async () => {
    const headers = { ...ann, "Remote-User": "root", Remote_Groups: "admin", Connection: "remote-user" };
    const seen = (await site.request("/", { host: "a.app.test", headers })).json.headers;
    assert.deepEqual([seen["remote-user"], seen.remote_groups, seen.authorization], ["ann", undefined, undefined]);
  });

  const from = (localAddress, login) => status({ localAddress, headers: { Authorization: basic(login) } });

  it("guesses at a name slow down that address alone", async () => {
    for (let count = 0; count < 9; count++)
      assert.equal(await from("127.6.0.1", `ann:${count}`), count < 8 ? 401 : 429, `guess ${count + 1}`);
    assert.deepEqual(
      [await from("127.6.0.1", "ann:pä ss:word"), await from("127.6.0.2", "ann:pä ss:word")],
      [429, 200],
    );
  });

  it("so do guesses at many names", async () => {
    for (let count = 0; count < 16; count++) assert.equal(await from("127.6.0.3", `user${count}:secret`), 401);
    assert.equal(await from("127.6.0.3", "ann:pä ss:word"), 429);
  });

  it("an app's own Basic client locks nobody out, even under a user's name", async () => {
    for (let count = 0; count < 20; count++) {
      assert.equal(await from("127.6.0.4", "ann:the calendar's"), 401);
      await from("127.6.0.4", `git:token ${count}`);
    }
    assert.equal(await from("127.6.0.4", "ann:pä ss:word"), 200);
  });

  it("a CORS preflight gets what the app grants, and reaches no URL of its own choice", async () => {
    const reached = [];
    const path = app.route(({ url }, response) => response.end(String(reached.push(url))));
    const headers = { Origin: "https://other.test", "Access-Control-Request-Method": "PUT" };
    const answer = await site.request(path, { host: "a.app.test", method: "OPTIONS", headers });
    assert.deepEqual([answer.status, answer.text, reached], [204, "", []]);
    const granted = await site.request("/api", { host: "cors.app.test", method: "OPTIONS", headers });
    assert.deepEqual(
      [granted.status, granted.headers["access-control-allow-origin"], granted.headers["x-private"]],
      [204, "https://other.test", undefined],
    );
    assert.equal(await status({ host: "a.app.test", method: "OPTIONS" }), 401);
  });

  it("allow_ip lets in its ranges only", async () => {
    assert.deepEqual(
      [await status({ host: "lan.test" }), await status({ host: "lan.test", localAddress: "127.7.1.1" })],
      [403, 200],
    );
  });

  it("forward asks the service, and passes on its identity and the body", async () => {
    const headers = { Cookie: "session=good", "Remote-Groups": "admin", "X-Forwarded-Uri": "/public" };
    const response = await site.request("/a?b", { host: "sso.app.test", method: "POST", body: "abc", headers });
    const asked = questions.at(-1);
    const forwarded = ["method", "uri", "host", "proto", "for"].map((name) => asked.headers[`x-forwarded-${name}`]);
    assert.deepEqual(
      [asked.method, asked.url, ...forwarded],
      ["GET", "/verify?x=1", "POST", "/a?b", "sso.app.test", "http", "127.0.0.1"],
    );
    const seen = response.json;
    assert.deepEqual(
      [seen.headers["remote-user"], seen.headers["remote-groups"], seen.headers["x-other"], seen.length],
      ["bo", undefined, undefined, 3],
    );
    assert.deepEqual(response.headers["set-cookie"], ["session=fresh"]);
  });

  it("forward relays a refusal, and refuses when the service is down", async () => {
    const refusal = await site.request("/", { host: "sso.app.test" });
    assert.deepEqual([refusal.status, refusal.headers.location, refusal.text], [302, "https://login.test/", "go"]);
    assert.equal(await status({ host: "down.app.test" }), 502);
    const climb = await site.request("/public/%2e%2e/secret", {
      host: "sso.app.test",
      headers: { Cookie: "session=good" },
    });
    assert.equal(climb.status, 400);
  });

  it("headers of a domain lie over those for all", async () => {
    const { headers } = await site.request("/", { host: "a.app.test", headers: ann });
    assert.deepEqual([headers["x-a"], headers["x-b"]], ["all", "own"]);
    assert.equal((await site.request("/", { host: "open.test" })).headers["x-b"], "all");
  });

  it("CONNECT signs in, keeps to its targets, and carries early bytes and a half-close", async () => {
    const ask = (port, ...more) => head(`CONNECT 127.0.0.1:${port}`, `Host: 127.0.0.1:${port}`, ...more);
    const login = `Proxy-Authorization: ${ann.Authorization}`;
    const refusals = [ask(counter.port), ask(echo.port, login), ask(dead, login)].map((text) =>
      site.wire().send(text).closes(),
    );
    assertInOrder(
      (await Promise.all(refusals)).flatMap((wire) => wire.statuses),
      { "no login": 407, "target not allowed": 403, "target down": 502 },
    );
    await site
      .wire({ allowHalfOpen: true })
      .end(`${ask(counter.port, login)}early`)
      .sees("got 5");
  });

  it("curl tunnels through it", needsTool("curl", "apt-get install curl"), async () => {
    const proxy = ["--proxytunnel", "--proxy", `http://127.0.0.1:${site.ports.open}`, "--proxy-user", "ann:pä ss:word"];
    const { stdout } = await runTool("curl", ["-sS", ...proxy, `http://127.0.0.1:${app.port}/through`]);
    assert.equal(JSON.parse(stdout).url, "/through");
  });

  it(
    "hashes from hash-password and htpasswd work, and hashing stalls nothing",
    needsTool("htpasswd", "apt-get install apache2-utils"),
    async (t) => {
      const ours = (await cli(runtime, ["hash-password"], { input: "one\n" })).stdout.trim();
      const theirs = (await runTool("htpasswd", ["-nbB", "-C", "12", "b", "two"])).stdout.trim().slice(2);
      const own = await startSite(t, runtime, { config: { auth: { "*": { users: { a: ours, b: theirs } } } } });
      const as = async (login) => (await own.request("/", { headers: { Authorization: basic(login) } })).status;
      assert.equal(await as("a:one"), 200);
      let hashed = false;
      const slow = as("b:two").finally(() => (hashed = true));
      let meanwhile = 0;
      while (!hashed && (await as("a:one")) === 200) meanwhile++;
      assert.deepEqual([await slow, meanwhile > 10], [200, true]);
    },
  );

  it("bad values are errors that name their key", async () => {
    const server = {
      server_name: "A",
      ports: { open: 1, secure: 2 },
      headers: { "*": { A: "1\r\nB: 2" } },
      cors: { origins: ["*"], credentials: true },
      auth: { "*": { users: { ann: "hunter2" } } },
      connect: { allow: ["nas.test"] },
    };
    const { status, stderr } = await cli(runtime, ["check"], {
      cwd: tempFolder({ "config.json": JSON.stringify({ server }) }),
    });
    assert.equal(status, 2);
    for (const key of [/headers.*line break/, /cors\.credentials/, /users\.ann.*bcrypt/, /connect\.allow/])
      assert.match(stderr, key);
    assert.doesNotMatch(stderr, /hunter2/);
  });

  it("Chromium lets a listed origin in, and no other", needsBrowser(), async (t) => {
    const own = await startSite(t, runtime, ({ ports }) => ({
      files: { "index.html": "home", "n.txt": "0123456789" },
      config: {
        domain_local: ["site.test", "friend.test", "foe.test"],
        cors: { origins: [`http://friend.test:${ports.open}`], credentials: true },
        auth: { "site.test": { users } },
        http: { put: "cat" },
      },
    }));
    const page = await openBrowser(t);
    const attempt = async (host) => {
      await page.goto(`http://${host}:${own.ports.open}/`);
      return page.evaluate(
        async ([url, headers]) => {
          try {
            const part = await fetch(url, { credentials: "include", headers: { ...headers, Range: "bytes=1-2" } });
            const put = await fetch(url, { credentials: "include", headers, method: "PUT", body: "sent" });
            return [part.headers.get("Content-Range"), await put.text()];
          } catch {
            return "blocked";
          }
        },
        [`http://site.test:${own.ports.open}/n.txt`, ann],
      );
    };
    assert.deepEqual([await attempt("friend.test"), await attempt("foe.test")], [["bytes 1-2/10", "sent"], "blocked"]);
  });
});
