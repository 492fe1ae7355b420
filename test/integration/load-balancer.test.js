import assert from "node:assert/strict";
import fs from "node:fs";
import http from "node:http";
import https from "node:https";
import { it } from "node:test";
import {
  freePort,
  manualBlocks,
  needsTool,
  onEachRuntime,
  request,
  startSite,
  startTool,
  tempFolder,
  until,
} from "../support/index.js";

const { ports: _, ...documented } = JSON.parse(manualBlocks("guides/load-balancer.md", "jsonc")[0]).home;

onEachRuntime("two instances behind HAProxy", (runtime) => {
  it(
    "see the real client, share a root, and lose nothing when one stops",
    needsTool("haproxy", "apt-get install haproxy"),
    async (t) => {
      const data = tempFolder();
      const config = {
        ...documented,
        domain_local: undefined,
        trusted_proxies: ["127.0.0.1"],
        block_list: { ip: ["127.9.0.0/16"] },
      };
      const instance = (name) =>
        startSite(t, runtime, { config, args: ["--data", data], files: { "index.html": name } });
      const [a, b] = await Promise.all([instance("a"), instance("b")]);
      const [open, secure] = [await freePort(), await freePort()];
      const settings = manualBlocks("guides/load-balancer.md", "haproxy")[0]
        .replace("bind :80", `bind 127.0.0.1:${open}`)
        .replace("bind :443", `bind 127.0.0.1:${secure}`)
        .replace(
          /192\.168\.1\.1([12]):(8080|8443)/g,
          (_, last, port) => `127.0.0.1:${[a, b][last - 1].ports[port === "8080" ? "open" : "secure"]}`,
        );
      const haproxy = startTool("haproxy", [
        "-db",
        "-f",
        `${tempFolder({ cfg: `global\n  maxconn 200\n${settings}` })}/cfg`,
      ]);
      t.after(() => haproxy.child.kill());

      const ca = fs.readFileSync(`${data}/ca/root.crt`);
      const endpoints = [{ port: open }, { port: secure, ca }];
      const get = (options) => request("/", { host: "www.test", localAddress: "127.5.5.5", ...options });
      await until(
        () => `HAProxy: ${haproxy.output}`,
        () => get(endpoints[0]).catch(() => {}),
      );
      for (const endpoint of endpoints) {
        assert.deepEqual([(await get(endpoint)).text, (await get(endpoint)).text].sort(), ["a", "b"]);
        assert.notEqual((await get({ ...endpoint, localAddress: "127.9.0.1" }).catch(() => ({}))).status, 200);
      }
      await Promise.all([a.logs("127.5.5.5 - https www.test"), b.logs("127.5.5.5 - http www.test")]);

      const answers = [];
      let loading = true;
      const load = async (endpoint) => {
        const agent = new (endpoint.ca ? https : http).Agent({ keepAlive: true });
        while (loading) answers.push(await get({ ...endpoint, agent }).then(({ text }) => text, String));
        agent.destroy();
      };
      const loads = Promise.all([...endpoints, ...endpoints, ...endpoints, ...endpoints].map(load));
      try {
        await until("some load", () => answers.length > 400);
        assert.equal((await a.stop("SIGTERM")).status, 0);
        const before = answers.length;
        await until("more load", () => answers.length > before + 200);
      } finally {
        loading = false;
        await loads;
      }
      assert.deepEqual([...new Set(answers)].sort(), ["a", "b"]);
      assert.equal(answers.at(-1), "b");
    },
  );
});
