import assert from "node:assert/strict";
import http from "node:http";
import { it } from "node:test";
import { freePort, listen, onEachRuntime, rawApp, startSite, until } from "../support/index.js";

const named = (name, place, handle = () => false) =>
  listen(
    http.createServer(
      (request, response) => handle(request, response) || request.resume().on("end", () => response.end(name)),
    ),
    place,
  );
const pool = (t, runtime, ports, more) =>
  startSite(t, runtime, {
    config: { redirect_domain: { "app.test": { to: ports.map((port) => `http://127.0.0.1:${port}`), ...more } } },
  });

async function names(site, options) {
  const seen = new Set();
  for (let count = 0; count < 6; count++) seen.add((await site.request("/", { host: "app.test", ...options })).text);
  return [...seen].sort().join();
}

onEachRuntime("pools", (runtime) => {
  it("share requests, and spare the address that is busy", async (t) => {
    const hold = (name) => (request, response) => request.url === "/hold" && response.write(name);
    const [a, b] = [await named("a", {}, hold("a")), await named("b", {}, hold("b"))];
    const site = await pool(t, runtime, [a.port, b.port]);
    assert.equal(await names(site), "a,b");
    const held = (await site.stream("/hold", { host: "app.test" })).on("error", () => {});
    const busy = String(await new Promise((resolve) => held.once("data", resolve)));
    assert.equal(await names(site), busy === "a" ? "b" : "a");
    held.destroy();
    await until("both to be used again", async () => (await names(site)) === "a,b");
  });

  it("skip a dead address without losing a POST, and take it back", async (t) => {
    const [a, port] = [await named("a"), await freePort()];
    const site = await pool(t, runtime, [port, a.port]);
    assert.equal(await names(site, { method: "POST", body: "x" }), "a");
    await site.logs(new RegExp(`down.*${port}`));
    await named("b", { port });
    await until("b to be back", async () => (await names(site)) === "a,b");
  });

  it("share a dead address's turns among the others", async (t) => {
    const site = await pool(t, runtime, [await freePort(), (await named("a")).port, (await named("b")).port]);
    await names(site);
    let order = "";
    for (let count = 0; count < 6; count++) order += (await site.request("/", { host: "app.test" })).text;
    assert.match(order, /^(?:ababab|bababa)$/);
  });

  it("send a GET elsewhere when an address hangs up on it, but never a POST", async (t) => {
    const site = await pool(t, runtime, [(await rawApp()).port, (await named("a")).port]);
    assert.equal(await names(site), "a");
    assert.match(await names(site, { method: "POST", body: "x" }), /^502.*,a$/s);
  });

  it("never lead back to the server itself", async (t) => {
    const port = await freePort();
    const config = { redirect_domain: { "app.test": `http://127.0.0.1:${port}` } };
    // The flag keeps the loop from the configuration's own check, as a name that resolves here would.
    const site = await startSite(t, runtime, { config, args: ["--port", String(port)] });
    assert.equal((await site.request("/", { host: "app.test", port })).status, 502);
    await site.logs("requests would loop");
  });

  it("follow the health path", async (t) => {
    let status = 503;
    let delay = 0;
    const sick = await named(
      "b",
      {},
      (request, response) => request.url === "/up?deep" && setTimeout(() => response.writeHead(status).end(), delay),
    );
    const site = await pool(t, runtime, [(await named("a")).port, sick.port], { health: "/up?deep" });
    await site.logs("answered 503");
    assert.equal(await names(site), "a");
    // A reload must not give it the benefit of the doubt while its answer is awaited.
    delay = 300;
    site.program.child.kill("SIGHUP");
    await site.logs("Reloaded");
    assert.equal(await names(site), "a");
    status = 204;
    await until("b to be back", async () => (await names(site)) === "a,b");
  });
});
