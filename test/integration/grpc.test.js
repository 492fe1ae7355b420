import assert from "node:assert/strict";
import { once } from "node:events";
import http2 from "node:http2";
import { after, it } from "node:test";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import { cli, freePort, listen, newIdentity, onEachRuntime, sharedSite, sleep, until } from "../support/index.js";

const method = (name, requestStream, responseStream) => ({
  path: `/test.Echo/${name}`,
  requestStream,
  responseStream,
  requestSerialize: Buffer.from,
  responseSerialize: Buffer.from,
  requestDeserialize: String,
  responseDeserialize: String,
});
const SERVICE = {
  one: method("one", false, false),
  count: method("count", false, true),
  gather: method("gather", true, false),
  chat: method("chat", true, true),
};
const Client = grpc.makeGenericClientConstructor(SERVICE, "Echo");
const cancelled = new Set();
const server = new grpc.Server();
server.addService(SERVICE, {
  one(call, done) {
    const trailers = new grpc.Metadata();
    trailers.set("x-peer", call.getPeer());
    if (call.request === "fail") done({ code: grpc.status.NOT_FOUND, details: "no such thing" });
    else if (call.request === "slow") setTimeout(done, 3500, null, "late");
    else done(null, call.request, trailers);
  },
  count(call) {
    for (let at = 0; at < Number(call.request); at++) call.write(String(at));
    call.end();
  },
  gather: async (call, done) => done(null, (await call.toArray()).join("")),
  chat: (call) =>
    call
      .on("data", (text) => (text === "bye" ? call.end() : call.write(text.toUpperCase())))
      .on("end", () => call.end())
      .on("cancelled", () => cancelled.add(call.metadata.get("x-id")[0])),
});
const identity = await newIdentity("127.0.0.1");
const pair = { private_key: Buffer.from(identity.key), cert_chain: Buffer.from(identity.cert) };
const bind = async (credentials) =>
  promisify(server.bindAsync).call(server, `127.0.0.1:${await freePort()}`, credentials);
const leaving = http2.createServer().on("session", (session) => session.on("error", () => {}).close());
const [draining, down] = [await listen(leaving), await freePort()];
const closing = await listen(
  http2.createServer((request, response) => response.end(Buffer.alloc(200_000), () => request.stream.session?.close())),
);
let refusals = 0;
const resetting = await listen(
  http2.createServer().on("stream", (stream, { ":path": path }) => {
    stream.on("error", () => {});
    if (path === "/cancel") stream.close(http2.constants.NGHTTP2_CANCEL);
    else if (refusals++ % 2 === 0) stream.close(http2.constants.NGHTTP2_REFUSED_STREAM);
    else stream.end("taken");
  }),
);
const others = {
  "resetting.test": `h2c://127.0.0.1:${resetting.port}`,
  "draining.test": `h2c://127.0.0.1:${draining.port}`,
  "closing.test": `h2c://127.0.0.1:${closing.port}`,
  "down.test": `h2c://127.0.0.1:${down}`,
};
const routes = {
  "h2c.test": `h2c://127.0.0.1:${await bind(grpc.ServerCredentials.createInsecure())}`,
  "tls.test": { to: `https://127.0.0.1:${await bind(grpc.ServerCredentials.createSsl(null, [pair]))}`, ca: "ca.pem" },
};
after(() => server.forceShutdown());

onEachRuntime("gRPC", (runtime) => {
  const site = sharedSite(runtime, { config: { routes: { ...routes, ...others } }, beside: { "ca.pem": identity.ca } });
  const hasty = sharedSite(runtime, {
    config: { routes: { "h2c.test": routes["h2c.test"] }, limits: { upstream_seconds: 1, stall_seconds: 1 } },
  });

  function clientOf(t, host, { ports, ca } = site) {
    const options = {
      "grpc.ssl_target_name_override": host,
      "grpc.default_authority": host,
      "grpc.enable_http_proxy": 0,
    };
    const client = new Client(`ipv4:127.0.0.1:${ports.secure}`, grpc.credentials.createSsl(Buffer.from(ca)), options);
    t.after(() => client.close());
    return client;
  }

  it("keeps a call that is quiet past the limits, while both sides answer pings", async (t) => {
    const client = clientOf(t, "h2c.test", hasty);
    const call = client.chat();
    call.write("a");
    await once(call, "data");
    assert.equal(await promisify(client.one).call(client, "slow"), "late");
    call.end("b");
    assert.deepEqual(await call.toArray(), ["B"]);
  });

  it("bears 3,000 calls that are cancelled after their first reply", async (t) => {
    const client = clientOf(t, "h2c.test");
    const firstReply = async () => {
      const call = client.chat();
      call.write("a");
      const [text] = await once(call, "data");
      call.on("error", () => {}).cancel();
      return text;
    };
    for (let round = 0; round < 30; round++)
      assert.deepEqual(new Set(await Promise.all(Array.from({ length: 100 }, firstReply))), new Set(["A"]));
    assert.doesNotMatch(site.program.output, /too many/);
  });

  it("--probe ends after an h2c app has answered", async () => {
    assert.equal((await cli(runtime, ["check", "--probe"], { cwd: hasty.folder })).status, 0);
  });

  it("passes on the code of an app's reset", async (t) => {
    const client = clientOf(t, "resetting.test");
    const call = promisify(client.makeUnaryRequest).call(client, "/cancel", Buffer.from, String, "a");
    await assert.rejects(call, { code: grpc.status.CANCELLED });
  });

  it("sends a request without a body again, if the app refused it unseen", async () => {
    const options = { host: "resetting.test", method: "POST", headers: { "Content-Length": 0 } };
    assert.equal((await site.request("/", options)).text, "taken");
  });

  it("gives up on an app that turns every connection away", async () => {
    const before = draining.connections;
    assert.equal((await site.request("/", { host: "draining.test" })).status, 502);
    assert.ok(draining.connections - before <= 3);
  });

  it("delivers a whole response to a slow client after its app has closed", async (t) => {
    const session = http2.connect(`https://127.0.0.1:${site.ports.secure}`, {
      servername: "closing.test",
      ca: site.ca,
    });
    t.after(() => session.destroy());
    const stream = session.request({ ":authority": "closing.test" });
    await once(stream, "response");
    await sleep(600);
    assert.equal(Buffer.concat(await stream.toArray()).length, 200_000);
  });

  it("gives a gRPC client no error page to misread", async () => {
    const headers = { "Content-Type": "application/grpc" };
    const { status, text } = await site.request("/", { host: "down.test", method: "POST", headers });
    assert.deepEqual([status, text], [502, ""]);
  });

  for (const host of Object.keys(routes)) {
    const connect = (t) => clientOf(t, host);

    it(`carries single calls to ${host} on one connection, with their trailers and errors`, async (t) => {
      const client = connect(t);
      const peerOfCall = async () =>
        (
          await once(
            client.one("a", () => {}),
            "status",
          )
        )[0].metadata.get("x-peer")[0];
      const one = promisify(client.one).bind(client);
      assert.equal((await one("x".repeat(3 << 20))).length, 3 << 20);
      await assert.rejects(one("fail"), { code: grpc.status.NOT_FOUND, details: "no such thing" });
      const first = await peerOfCall();
      assert.match(first, /127\.0\.0\.1:\d+/);
      assert.equal(await peerOfCall(), first);
    });

    it(`streams to and from ${host}`, async (t) => {
      const client = connect(t);
      assert.deepEqual(await client.count("3").toArray(), ["0", "1", "2"]);
      const gathered = new Promise((resolve) => {
        const call = client.gather((error, text) => resolve(error ?? text));
        call.write("a");
        call.end("b");
      });
      assert.equal(await gathered, "ab");
    });

    it(`bears many calls that ${host} ends first`, async (t) => {
      const client = connect(t);
      const codeOfCall = () =>
        new Promise((resolve) =>
          client
            .chat()
            .on("status", ({ code }) => resolve(code))
            .on("error", () => {})
            .resume()
            .write("bye"),
        );
      for (let round = 0; round < 15; round++)
        assert.deepEqual(new Set(await Promise.all(Array.from({ length: 100 }, codeOfCall))), new Set([0]));
    });

    it(`talks both ways with ${host}, which learns of a cancellation`, async (t) => {
      const metadata = new grpc.Metadata();
      metadata.set("x-id", host + site.ports.secure);
      const call = connect(t)
        .chat(metadata)
        .on("error", () => {});
      for (const text of ["a", "b"]) {
        call.write(text);
        assert.deepEqual(await once(call, "data"), [text.toUpperCase()]);
      }
      call.cancel();
      await until("the cancellation", () => cancelled.has(host + site.ports.secure));
    });
  }
});
