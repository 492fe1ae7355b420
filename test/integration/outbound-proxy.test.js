import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { it } from "node:test";
import { forwardProxy } from "../support/forward-proxy.js";
import { cli, freePort, onEachRuntime, sharedSite, startSite, tempFolder } from "../support/index.js";

const token = "a".repeat(32);

onEachRuntime("HTTPS_PROXY", (runtime) => {
  const relay = sharedSite(runtime, {
    config: {
      domain_local: ["relay.test", "127.0.0.1"],
      agents: { home: { token } },
      routes: { "site.test": "agent://home" },
    },
  });
  const tunnelTo = (host) => ({ to: `wss://${host}:${relay.ports.secure}`, name: "home", token, ca: relay.rootPath });

  async function probe(env, tunnel = tunnelTo("relay.test")) {
    const ports = { open: await freePort(), secure: await freePort() };
    const cwd = tempFolder({ "config.json": JSON.stringify({ home: { bind: "127.0.0.1", ports, tunnel } }) });
    return (await cli(runtime, ["check", "--probe"], { cwd, env })).output;
  }

  it("carries a tunnel, which still stops promptly", async (t) => {
    const [proxy, big] = [await forwardProxy(), randomBytes(1 << 20).toString("hex")];
    const home = await startSite(t, runtime, {
      env: { https_proxy: proxy.address },
      files: { "big.txt": big },
      config: { tunnel: tunnelTo("relay.test") },
    });
    await home.logs("is up");
    assert.ok((await relay.request("/big.txt", { secure: true, ca: home.ca })).text === big);
    assert.deepEqual(new Set(proxy.targets), new Set([`relay.test:${relay.ports.secure}`]));
    assert.equal((await home.stop("SIGTERM")).status, 0);
  });

  it("verifies the certificate of what lies beyond the proxy", async () => {
    const env = { HTTPS_PROXY: (await forwardProxy()).address };
    assert.match(await probe(env, { ...tunnelTo("relay.test"), ca: undefined }), /through the proxy \S+: TLS failed/);
  });

  if (runtime !== "binary") return;

  it("says what is wrong with the proxy, without the password", async () => {
    const { address } = await forwardProxy("ann:right");
    const cases = [
      [`http://ann:hunter2@${address}`, /relay\.test:\d+ through the proxy \S+: the proxy answered 407 \(give/],
      [`http://ann:hunter2@127.0.0.1:${await freePort()}`, /the proxy in HTTPS_PROXY, \S+: ECONNREFUSED/],
      [`socks5://ann:hunter2@${address}`, /HTTPS_PROXY is not a URL like/],
    ];
    for (const [HTTPS_PROXY, message] of cases) {
      const output = await probe({ HTTPS_PROXY });
      assert.match(output, message);
      assert.doesNotMatch(output, /hunter2/);
    }
  });

  it("is not used for loopback, or to probe our own ports", async () => {
    const proxy = await forwardProxy();
    const env = { HTTPS_PROXY: proxy.address };
    assert.match(await probe(env, tunnelTo("127.0.0.1")), /the relay takes the token/);
    assert.match((await cli(runtime, ["check", "--probe"], { cwd: relay.folder, env })).output, /is Portico's/);
    assert.deepEqual(proxy.targets, []);
  });
});
