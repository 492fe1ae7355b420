import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { it } from "node:test";
import { hashSync } from "bcryptjs";
import WebSocket from "ws";
import {
  echoApp,
  freePort,
  head,
  listen,
  needsTool,
  newIdentity,
  onEachRuntime,
  runTool,
  startSite,
  until,
  webApp,
} from "../support/index.js";
import { PATIENCE_MS } from "../support/waiting.js";

const [app, echo] = [await webApp(), await echoApp()];
const base = {
  redirect_domain: { "echo.test": ["", echo.port], "127.0.0.1": ["", app.port] },
  websocket: { "/cat": "cat" },
};
const fileOf = (site) => `${site.folder}/config.json`;
const textWith = (site, changes) =>
  JSON.stringify({ site: { ...JSON.parse(fs.readFileSync(fileOf(site), "utf8")).site, ...changes } });
const outcomes = (site) => site.program.stderr.match(/Reloaded|stays as it was/g) ?? [];
const answers = (site, options) =>
  site.request("/", options).then(
    ({ status }) => status === 200,
    () => false,
  );

/** Saves the changes, reloads by signal, and says whether that worked. */
async function change(site, changes) {
  const before = outcomes(site).length;
  fs.writeFileSync(`${fileOf(site)}.new`, textWith(site, changes));
  fs.renameSync(`${fileOf(site)}.new`, fileOf(site));
  site.program.child.kill("SIGHUP");
  const signal = AbortSignal.timeout(PATIENCE_MS);
  while (outcomes(site).length === before) await once(site.program.child.stderr, "data", { signal });
  return outcomes(site).at(-1) === "Reloaded";
}

const pipe = (site, options, ...more) =>
  site
    .wire(options)
    .send(head("GET /", "Host: echo.test", "Connection: Upgrade", "Upgrade: echo", ...more))
    .sees("hello;");

async function catSocket(t, site) {
  const socket = new WebSocket(`ws://127.0.0.1:${site.ports.open}/cat`, { headers: { Host: "site.test" } });
  const state = { messages: [], send: (text) => socket.send(text) };
  t.after(() => socket.terminate());
  socket
    .on("error", () => {})
    .on("close", (code) => (state.code = code))
    .on("message", (text) => state.messages.push(String(text)));
  await new Promise((resolve) => socket.once("open", resolve));
  return state;
}

onEachRuntime("reload", (runtime) => {
  it("closes the old configuration's idle connections to an app", async (t) => {
    const own = await webApp();
    let closed = 0;
    own.server.on("connection", (socket) => socket.on("close", () => closed++));
    const site = await startSite(t, runtime, { config: { routes: { "app.test": own.port } } });
    await site.request("/", { host: "app.test" });
    assert.equal(closed, 0);
    await site.reconfigure({ server_name: "Renamed" });
    await until("the connection to close", () => closed === 1, 2000);
  });

  it("follows the file, however it is saved, and outlives its absence", async (t) => {
    const site = await startSite(t, runtime);
    const file = fileOf(site);
    const ways = {
      "place.test": (text) => fs.writeFileSync(file, text),
      "rename.test": (text) => fs.writeFileSync(`${file}.new`, text) ?? fs.renameSync(`${file}.new`, file),
      async "gone.test"(text) {
        fs.rmSync(file);
        await site.logs("does not exist");
        assert.ok(await answers(site, { host: "rename.test" }));
        fs.writeFileSync(`${site.folder}/real.json`, text);
        fs.symlinkSync("real.json", file);
      },
      "link.test": (text) => fs.writeFileSync(`${site.folder}/real.json`, text),
    };
    for (const [host, save] of Object.entries(ways)) {
      await save(textWith(site, { domain_local: [host] }));
      await until(host, () => answers(site, { host }));
    }
    assert.equal(await answers(site), false);
  });

  for (const workers of ["1", "2"]) {
    const args = ["--workers", workers];

    it(`is all or nothing, and moves ports, with ${workers} workers`, async (t) => {
      const site = await startSite(t, runtime, { config: base, args });
      const [open, taken] = [await freePort(), await listen(net.createServer())];
      const wire = await pipe(site);
      assert.equal(await change(site, { ports: { open, secure: taken.port }, domain_local: ["new.test"] }), false);
      await site.logs(new RegExp(`${taken.port}.*in use`));
      assert.deepEqual(
        [
          await answers(site),
          await answers(site, { host: "new.test" }),
          await answers(site, { host: "new.test", port: open }),
        ],
        [true, false, false],
      );

      await change(site, { ports: { ...site.ports, open } });
      await until("the new port", () => answers(site, { host: "new.test", port: open }));
      await until("the old port to close", async () => !(await answers(site, { host: "new.test" })));
      await wire.send("still").sees("still");

      const other = await listen(net.createServer());
      await change(site, { ports: { open: site.ports.open, secure: other.port } });
      await site.logs(new RegExp(`${other.port}.*in use`));
      await wire.send("again").sees("again");
    });

    it(`moves a port to another address, or leaves it where it was, with ${workers} workers`, async (t) => {
      const site = await startSite(t, runtime, { args });
      await listen(net.createServer(), { address: "127.0.0.3", port: site.ports.secure });
      const onlyAt = (wanted) =>
        until(`answers at 127.0.0.${wanted} alone`, async () => {
          const found = await Promise.all([1, 2, 3].map((last) => answers(site, { address: `127.0.0.${last}` })));
          return found.every((answered, at) => answered === (at + 1 === wanted));
        });
      assert.equal(await change(site, { bind: "127.0.0.3" }), false);
      await onlyAt(1);
      await change(site, { bind: "127.0.0.2" });
      await onlyAt(2);
    });

    // One worker takes the same path on every runtime, and this test is slow.
    if (workers === "1" && runtime !== "binary") continue;

    it(
      `loses nothing in 100 reloads under wrk, with ${workers} workers`,
      needsTool("wrk", "apt-get install wrk"),
      async (t) => {
        const site = await startSite(t, runtime, {
          config: base,
          args: [...args, "--log", "off"],
          files: { "index.html": "home", large: "" },
        });
        fs.truncateSync(`${site.root}/large`, 30 << 20);
        const [wire, socket, download] = [
          await pipe(site),
          await catSocket(t, site),
          await site.stream("/large", { timeout: 0 }),
        ];
        const reports = [];
        let reloading = true;
        const load = async (...flags) => {
          while (reloading)
            reports.push(
              (
                await runTool("wrk", [
                  "-t1",
                  "-c4",
                  "-d1",
                  "--timeout",
                  "10",
                  ...flags,
                  `http://127.0.0.1:${site.ports.open}/`,
                ])
              ).stdout,
            );
        };
        const loads = Promise.all([load(), load("-H", "Host: site.test")]);
        try {
          for (let count = 0; count < 100; count++)
            assert.ok(await change(site, { headers: { "*": { "X-Count": count } } }));
        } finally {
          reloading = false;
          await loads;
        }
        for (const report of reports) assert.match(report, /^(?!.*(?:Socket errors|Non-2xx)).*[1-9]\d* requests in/s);
        await until("the last config", async () => (await site.request("/")).headers["x-count"] === "99");
        socket.send("still");
        await Promise.all([
          wire.send("still").sees("still"),
          until("the echo", () => socket.messages.includes("still")),
        ]);
        assert.equal(await download.reduce((sum, piece) => sum + piece.length, 0), 30 << 20);
      },
    );
  }

  it("drops what the new config forbids, and only that", async (t) => {
    const users = { ann: hashSync("a", 4), bo: hashSync("b", 4) };
    const site = await startSite(t, runtime, { config: { ...base, auth: { "echo.test": { users } } } });
    const as = (login, options) => pipe(site, options, `Authorization: Basic ${btoa(login)}`);
    const [ann, bo, far, socket] = [
      await as("ann:a"),
      await as("bo:b"),
      await as("ann:a", { localAddress: "127.9.0.1" }),
      await catSocket(t, site),
    ];
    await change(site, {
      auth: { "echo.test": { users: { ann: users.ann } } },
      block_list: { ip: ["127.9.0.0/16"] },
      websocket: {},
    });
    await Promise.all([bo.closes(), far.closes(), until("the socket to close", () => socket.code)]);
    await ann.send("still").sees("still");
    await change(site, { redirect_domain: {} });
    await ann.closes();
  });

  it("ends TLS that was passed through once its domain asks for a sign-in", async (t) => {
    const identity = await newIdentity("nas.test");
    const { port } = await webApp({ identity });
    const site = await startSite(t, runtime, {
      config: { redirect_domain: { "nas.test": `tls://127.0.0.1:${port}` } },
    });
    const wire = site.wire({ secure: true, host: "nas.test", ca: identity.ca });
    const get = (path) => wire.send(head(`GET ${path}`, "Host: nas.test")).sees(path);
    await get("/before");
    await change(site, { redirect_domain: { "nas.test": ["", app.port] } });
    await get("/after");
    await change(site, { auth: { "nas.test": { users: { ann: hashSync("a", 4) } } } });
    await wire.closes();
  });

  it("a stop lets an answer finish inside TLS that is passed through", async (t) => {
    const identity = await newIdentity("raw.test");
    const secure = await webApp({ identity });
    const site = await startSite(t, runtime, {
      config: { redirect_domain: { "raw.test": `tls://127.0.0.1:${secure.port}` } },
    });
    const slow = secure.route((_, response) => {
      site.program.child.kill("SIGTERM");
      setTimeout(() => response.write("half", () => setTimeout(() => response.end("whole"), 300)), 300);
    });
    assert.equal((await site.request(slow, { secure: true, host: "raw.test", ca: identity.ca })).text, "halfwhole");
    assert.equal((await site.program.ends()).status, 0);
  });

  it("a stop closes sockets with 1001, ends commands at the deadline, flushes the log and exits with 0", async (t) => {
    const site = await startSite(t, runtime, {
      config: { ...base, http: { post: "echo $$; exec sleep 60" }, limits: { stop_seconds: 1 } },
    });
    const socket = await catSocket(t, site);
    const wire = await site
      .wire()
      .send(head("POST /slow", "Host: site.test"))
      .sees(/^\d+\n/m);
    const pid = Number(/^(\d+)\n/m.exec(wire.body.replace(/^.*\r\n/, ""))[1]);
    const { status, stdout } = await site.stop("SIGINT");
    assert.deepEqual([status, socket.code, stdout.includes("POST /slow")], [0, 1001, true]);
    await until(
      "the command to end",
      () => !fs.existsSync(`/proc/${pid}`) || /^State:\s+Z/m.test(fs.readFileSync(`/proc/${pid}/status`, "utf8")),
    );
  });
});
