import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import http2 from "node:http2";
import net from "node:net";
import { finished } from "node:stream/promises";
import { before, it } from "node:test";
import tls from "node:tls";
import {
  collect,
  echoApp,
  freePort,
  head,
  needsLinux,
  needsTool,
  onEachRuntime,
  Program,
  rawApp,
  request,
  runTool,
  sharedSite,
  sleep,
  startSite,
  tempFolder,
  until,
  webApp,
  writeTree,
} from "../support/index.js";

const [app, raw, echo] = [await webApp(), await rawApp(), await echoApp()];
const LARGE = 24 << 20;
const LETTERS = Buffer.alloc(LARGE, "a");
const original = `${tempFolder({ large: LETTERS })}/large`;
const PIECE = Buffer.alloc(1 << 16);
const endless = app.route((_, response) => {
  const more = () => response.write(PIECE) && setImmediate(more);
  response.on("drain", more);
  more();
});
const silent = app.route(() => {});
const SOCKET = [
  "Connection: Upgrade",
  "Upgrade: websocket",
  "Sec-WebSocket-Version: 13",
  `Sec-WebSocket-Key: ${"A".repeat(22)}==`,
];

/** What a client has sent when it resets. */
const STAGES = {
  nothing: "",
  "half a head": "GET / HTTP/1.1\r\nHo",
  "a small file": head("GET /", "Host: site.test"),
  "a download": head("GET /large", "Host: site.test"),
  "a compressed download": head("GET /large.txt", "Host: site.test", "Accept-Encoding: gzip"),
  "a ZIP": head("GET /folder/?format=zip", "Host: site.test"),
  "a pipeline": head("GET /large", "Host: site.test").repeat(20),
  "half an upload to a command": `${head("POST /", "Host: site.test", "Content-Length: 9")}half`,
  "half a chunk for an app": `${head("POST /", "Host: app.test", "Transfer-Encoding: chunked")}9\r\nhalf`,
  "a wait for an app": head(`GET ${silent}`, "Host: app.test"),
  "an app's stream": head(`GET ${endless}`, "Host: app.test"),
  "an upgrade": `${head("GET /", "Host: echo.test", "Connection: Upgrade", "Upgrade: echo")}early`,
  "half a frame": `${head("GET /cat", "Host: site.test", ...SOCKET)}\x81\x85ab`,
  "a tunnel": head(`CONNECT 127.0.0.1:${app.port}`, "Host: site.test"),
  "the status feed": head("GET /_portico/?format=events", "Host: site.test"),
};

const RUBBISH = {
  hangs: [() => {}, 504],
  "hangs in its head": [(socket) => socket.write("HTTP/1.1 200 OK\r\nA:"), 504],
  resets: [(socket) => socket.resetAndDestroy(), 502],
  "sends rubbish": [(socket) => socket.write("\x16\x03\x00rubbish\xff\r\n\r\n", "latin1"), 502],
  "sends an endless head": [(socket) => socket.write(`HTTP/1.1 200 OK\r\nA: ${"a".repeat(1 << 17)}`), 502],
  "resets in its body": [
    (socket) =>
      socket.write("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf", () =>
        setTimeout(() => socket.resetAndDestroy(), 400),
      ),
    "cut",
  ],
  "spoils a chunk": [
    (socket) =>
      socket.write("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n", () =>
        setTimeout(() => socket.write("zz\r\n"), 400),
      ),
    "cut",
  ],
};

onEachRuntime("faults", (runtime) => {
  const site = sharedSite(runtime, {
    files: {
      "index.html": "home",
      "large.txt": { link: "large" },
      "folder/large": { link: "../large" },
    },
    config: {
      redirect_domain: Object.fromEntries(
        Object.entries({ app, raw, echo }).map(([name, { port }]) => [`${name}.test`, `http://127.0.0.1:${port}`]),
      ),
      http: { post: "cat" },
      websocket: { "/cat": "cat" },
      connect: { allow: [`127.0.0.1:${app.port}`] },
      limits: { upstream_seconds: 1 },
    },
  });
  before(async () => fs.linkSync(original, `${(await site.ready).root}/large`));

  async function resetAfter(ms, portName, send) {
    const socket = net.connect(site.ports[portName], "127.0.0.1").on("error", () => {});
    await once(socket, "connect");
    await send(socket);
    if (ms > 0) await sleep(ms);
    socket.resetAndDestroy();
  }

  let secureContext;
  function secured(socket, options) {
    secureContext ??= tls.createSecureContext({ ca: site.ca });
    return tls.connect({ socket, servername: "site.test", secureContext, ...options }).on("error", () => {});
  }

  async function resetAtEveryStage(ms) {
    const overHttp2 = (socket) => {
      const session = http2.connect("https://site.test", {
        createConnection: () => secured(socket, { ALPNProtocols: ["h2"] }),
      });
      for (const path of ["/large", "/", "/large.txt"]) session.request({ ":path": path }).on("error", () => {});
      return once(
        session.on("error", () => {}),
        "connect",
      );
    };
    await Promise.all([
      resetAfter(ms, "secure", (socket) => socket.write("\x16\x03\x01\x02\x00\x01", "latin1")),
      resetAfter(ms, "secure", secured),
      resetAfter(ms, "secure", overHttp2),
      ...Object.values(STAGES).flatMap((text) => [
        resetAfter(ms, "open", (socket) => socket.write(text, "latin1")),
        resetAfter(
          ms,
          "secure",
          (socket) =>
            new Promise((resolve) => {
              const inner = secured(socket).once("secureConnect", () => inner.write(text, "latin1", resolve));
            }),
        ),
      ]),
    ]);
  }

  it("a client that resets at any stage leaves nothing behind", needsLinux, async () => {
    const idle = async () => {
      const { text } = await site.request("/_portico/metrics");
      return /^portico_connections\S* 1$/m.test(text) && /^portico_commands\S* 0$/m.test(text);
    };
    // Long downloads start the threads that carry them, and each of those keeps two descriptors.
    await Promise.all(Array.from({ length: 4 }, async () => finished((await site.stream("/large")).resume())));
    await resetAtEveryStage(200);
    await until("every connection and command to end", idle);
    const atRest = site.program.descriptors;
    for (const ms of [0, 5, 100]) await resetAtEveryStage(ms);
    await until("every connection and command to end", idle);
    await until(
      () => `${site.program.descriptors} descriptors to fall to ${atRest}`,
      () => site.program.descriptors <= atRest,
    );
  });

  it("an app that hangs, resets or sends rubbish costs one request", async () => {
    const outcomes = Object.entries(RUBBISH).flatMap(([name, [answer, wanted]]) =>
      [false, true].map(async (secure) => {
        const got = await site.request(raw.route(answer), { host: "raw.test", secure }).then(
          ({ status }) => status,
          ({ code }) => code === "ECONNRESET" && "cut",
        );
        assert.equal(got, wanted, name);
      }),
    );
    await Promise.all(outcomes);
    assert.equal((await site.request("/", { host: "app.test" })).status, 200);
  });

  it("a TLS 1.2 client can't renegotiate", async () => {
    const { socket } = site.wire({ secure: true, maxVersion: "TLSv1.2" });
    await once(socket, "secureConnect");
    const outcome = new Promise((resolve) => {
      socket.once("error", () => resolve("refused")).once("close", () => resolve("refused"));
      socket.renegotiate({}, (error) => resolve(error ? "refused" : "allowed"));
    });
    assert.equal(await outcome, "refused");
    socket.destroy();
  });

  const needsOpenssl = needsTool("openssl", "apt-get install openssl");
  it("a certificate that the runtime refuses leaves no connection to hold up a stop", needsOpenssl, async (t) => {
    const own = await startSite(t, runtime, async ({ folder }) => {
      const make = (flags) => runTool("openssl", `req -x509 -nodes ${flags}`.split(" "), { cwd: folder });
      const curve = "-newkey ec -pkeyopt ec_paramgen_curve:P-256";
      await make(`${curve} -keyout key -out cert -subj /CN=site -addext subjectAltName=DNS:site.test`);
      // Node refuses a chain with so short a key in it, though only once a client arrives.
      await make("-newkey rsa:512 -keyout unused -out weak -subj /CN=weak");
      fs.appendFileSync(`${folder}/cert`, fs.readFileSync(`${folder}/weak`));
      return { config: { tls: { certificates: [{ cert: "cert", key: "key" }] } } };
    });
    await own.certificate("site.test").catch(() => own.logs("no certificate for site.test"));
    assert.equal((await own.stop("SIGTERM")).status, 0);
  });

  it("a file that is being replaced is never missing", async () => {
    writeTree(site.root, { busy: "0", linked: { link: "busy" } });
    const wires = Array.from({ length: 8 }, () =>
      site.wire().send((head("GET /busy", "Host: site.test") + head("GET /linked", "Host: site.test")).repeat(150)),
    );
    while (wires.some(({ statuses, closed }) => statuses.length < 300 && !closed)) {
      for (let count = 0; count < 50; count++)
        fs.renameSync(`${writeTree(site.root, { next: "1" })}/next`, `${site.root}/busy`);
      await sleep(0);
    }
    assert.deepEqual([...new Set(wires.flatMap(({ statuses }) => statuses))], [200]);
  });

  for (const secure of [false, true]) {
    it(`a download keeps the file that it began with, or is cut (${secure ? "TLS" : "plain"})`, async () => {
      const file = `${site.root}/changing`;
      fs.rmSync(file, { force: true });
      fs.linkSync(original, file);
      fs.truncateSync(`${writeTree(site.root, { next: "" })}/next`, LARGE);
      const replaced = await site.stream("/changing", { secure });
      fs.renameSync(`${site.root}/next`, file);
      assert.ok((await collect(replaced)).body.equals(LETTERS));
      const truncated = await site.stream("/changing", { secure });
      fs.truncateSync(file, 1000);
      await assert.rejects(finished(truncated.resume()), { code: "ECONNRESET" });
    });
  }

  it("idle connections can't use up the descriptors, and running out all the same passes", needsLinux, async (t) => {
    const own = await startSite(t, runtime, {
      through: ["sh", "-c", 'ulimit -n 200 && exec "$@"', "sh"],
      files: { "index.html": "home", cold: "cold", colder: "colder" },
      config: { redirect_domain: { "app.test": `http://127.0.0.1:${app.port}` }, http: { post: "cat" } },
    });
    const early = own.wire();
    const ask = async (line, host = "site.test") => {
      const count = early.statuses.length;
      early.send(head(line, `Host: ${host}`));
      return until(`an answer to ${line}`, () => early.statuses[count]);
    };
    const askAll = async (file) => ({
      file: await ask(`GET ${file}`),
      command: await ask("POST /"),
      app: await ask("GET /", "app.test"),
    });
    await ask("GET /");
    const crowd = Array.from({ length: 250 }, () => own.wire());
    await own.logs("ulimit -n");
    assert.deepEqual(await askAll("/cold"), { file: 200, command: 200, app: 200 });

    // Each of these needs a second descriptor.
    for (const wire of crowd) wire.send(head(`GET ${silent}`, "Host: app.test"));
    await until("some to fail", () => crowd.some(({ statuses }) => statuses.length > 0));
    for (const [what, status] of Object.entries(await askAll("/colder")))
      assert.ok([200, 500, 502, 503].includes(status), `${what}: ${status}`);
    for (const { socket, closed } of crowd) socket[closed ? "destroy" : "resetAndDestroy"]();
    const answers = (target, options) =>
      own.request(target, options).then(
        ({ status }) => status === 200,
        () => false,
      );
    await until("a file over TLS", () => answers("/colder", { secure: true }));
    await until("an app", () => answers("/", { host: "app.test" }));
  });

  it("closed standard streams stop nothing, and no log line goes astray", async (t) => {
    const port = await freePort();
    const through = ["sh", "-c", 'exec "$@" <&- >&- 2>&-', "sh"];
    const program = new Program(runtime, [tempFolder({ "a.txt": "text" }), "--port", String(port)], { through });
    t.after(() => program.stop());
    await until("the server", () => request("/a.txt", { port }).catch(() => {}));
    for (let count = 0; count < 5; count++)
      assert.equal((await request("/a.txt", { port })).text, await sleep(30, "text"));
    assert.equal((await program.stop("SIGTERM")).status, 0);
  });
});
