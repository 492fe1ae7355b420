import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { it } from "node:test";
import { head, onEachRuntime, sharedSite, sleep, startSite, until, untilSteady } from "../support/index.js";
import { assertStatuses } from "../support/statuses.js";

const isAlive = (pid) => {
  try {
    return !/^State:\s+Z/m.test(fs.readFileSync(`/proc/${pid}/status`, "utf8"));
  } catch {
    return false;
  }
};
const SLEEPER = "sleep 60 & echo $!; wait";
const pidIn = async (wire) => Number(/^(\d+)\n/m.exec((await wire.sees(/^\d+\n/m)).body.replace(/^.*\r\n/, ""))[1]);
const raw = (script, ...fields) => head("POST /", "Host: site.test", `X-Script: ${script}`, ...fields);
// Each test sends the script that it wants run.
const config = { http: { post: 'eval "$HTTP_X_SCRIPT"' }, path: { web_root: "www", storage: "new/store" } };

onEachRuntime("commands", (runtime) => {
  const site = sharedSite(runtime, { config: { ...config, cors: { origins: ["*", "http://friend.test"] } } });
  const run = (script, { target = "/", headers, ...options } = {}) =>
    site.request(target, { method: "POST", headers: { "X-Script": script, ...headers }, ...options });

  it("run in path.storage, which is made for them", async () => {
    assert.equal((await run("pwd")).text, `${site.folder}/new/store\n`);
  });

  it("get the request as variables, and none that programs obey", async () => {
    const headers = { Proxy: "x", X_A: "forged", "X-A": "$(false)", Authorization: "secret", "Content-Type": "a/b" };
    const { text } = await run("env", { target: "/a/../caf%C3%A9?x=%20", headers, body: "abc" });
    const env = Object.fromEntries(text.split("\n").map((line) => line.split(/=(.*)/)));
    const names = ["PATH_INFO", "QUERY_STRING", "CONTENT_LENGTH", "CONTENT_TYPE", "REMOTE_ADDR", "HTTP_X_A"];
    assert.deepEqual(
      names.map((name) => env[name]),
      ["/café", "x=%20", "3", "a/b", "127.0.0.1", "$(false)"],
    );
    assert.deepEqual([env.HTTP_PROXY, env.HTTP_AUTHORIZATION, env.REMOTE_USER], [undefined, undefined, undefined]);
  });

  it("refuse a path that hides a climb or a NUL", async () => {
    for (const target of ["/..%2f..%2fetc", "/a%00"]) assert.equal((await run("true", { target })).status, 400, target);
  });

  it("stream a large body both ways", async () => {
    const body = randomBytes(6 << 20);
    assert.ok((await run("cat", { body })).body.equals(body));
  });

  it("answer without reading the body", async () => {
    assert.equal((await run("echo early", { body: Buffer.alloc(8 << 20) })).text, "early\n");
  });

  it("hold back an upload that the command does not read", async () => {
    const wire = site.wire().send(raw("sleep 20", `Content-Length: ${2 ** 30}`));
    let sent = 0;
    const pump = () => {
      while (sent < 256 && ++sent && wire.socket.write(Buffer.alloc(1 << 20)));
    };
    wire.socket.on("drain", pump);
    pump();
    assert.ok((await untilSteady(() => sent)) < 64);
    wire.socket.resetAndDestroy();
  });

  it("fail with 500, or cut what has begun", async () => {
    const early = await run("echo out; echo private >&2; exit 3");
    assert.deepEqual([early.status, /out|private/.test(early.text)], [500, false]);
    await site.logs("command: private");
    await assert.rejects(run("echo out; sleep 0.4; exit 1"));
  });

  it("never take a cut upload for a whole one", async () => {
    const wire = site.wire().send(`${raw("trap '' TERM; echo $$; cat; touch whole", "Content-Length: 10")}half`);
    const pid = await pidIn(wire);
    wire.end();
    await until("the command to end", () => !isAlive(pid));
    assert.ok(!fs.existsSync(`${site.folder}/new/store/whole`));
  });

  for (const leave of ["destroy", "resetAndDestroy"]) {
    it(`end with their children when the client leaves by ${leave}`, async () => {
      const wire = site.wire().send(raw(SLEEPER));
      const pid = await pidIn(wire);
      assert.ok(isAlive(pid));
      wire.socket[leave]();
      await until("the child to end", () => !isAlive(pid));
    });
  }

  it(
    "end when the client resets behind an upload that they don't read",
    runtime === "deno" ? { skip: "Deno can't see a reset on a paused socket" } : {},
    async () => {
      const wire = site
        .wire()
        .send(raw(SLEEPER, "Content-Length: 99999999"))
        .send(Buffer.alloc(4 << 20));
      const pid = await pidIn(wire);
      wire.socket.resetAndDestroy();
      await until("the child to end", () => !isAlive(pid));
    },
  );

  it("leave nothing running when they fail", async () => {
    assert.equal((await run("sleep 60 >/dev/null 2>&1 & echo $! > pid; exit 1")).status, 500);
    await until("the job to end", () => !isAlive(Number(fs.readFileSync(`${site.folder}/new/store/pid`))));
  });

  it("run for their own origin and named ones only", async () => {
    const from = async (headers) => (await run("true", { headers })).status;
    await assertStatuses(
      {
        "http://site.test": 200,
        "http://friend.test": 200,
        "https://site.test": 403,
        "http://site.test:81": 403,
        null: 403,
      },
      (origin) => from({ origin }),
    );
    assert.equal(await from({ "Sec-Fetch-Site": "cross-site" }), 403);
  });

  it("other methods get Allow", async () => {
    for (const [method, status] of [
      ["OPTIONS", 204],
      ["PATCH", 405],
    ]) {
      const response = await site.request("/", { method });
      assert.deepEqual([response.status, response.headers.allow], [status, "GET, HEAD, OPTIONS, PROPFIND, POST"]);
    }
  });

  it("keep to limits.commands and limits.command_seconds", async (t) => {
    const limited = await startSite(t, runtime, {
      config: { ...config, limits: { commands: 1, command_seconds: 0.7 } },
    });
    const wire = limited.wire().send(raw(SLEEPER));
    const pid = await pidIn(wire);
    const ask = () => limited.request("/", { method: "POST", headers: { "X-Script": "true" } });
    const refused = await ask();
    assert.deepEqual([refused.status, refused.headers["retry-after"]], [503, "1"]);
    assert.doesNotMatch((await wire.closes()).text, /\r\n0\r\n\r\n$/);
    await sleep(50);
    assert.deepEqual([isAlive(pid), (await ask()).status], [false, 200]);
  });
});
