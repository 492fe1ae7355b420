import assert from "node:assert/strict";
import { test } from "node:test";
import { files } from "../../../src/adapters/node/files.ts";
import { loadConfigObject } from "../../../src/core/config/load.ts";
import { Fields } from "../../../src/core/http/fields.ts";
import { RequestChecker } from "../../../src/core/http/request.ts";
import { Router } from "../../../src/core/routing/router.ts";

async function routerFor(routes, more) {
  const [server] = (await loadConfigObject(files, { home: { routes, ...more } }, "/")).settings.servers;
  const router = new Router({}, { ...server, machineIsLocal: false });
  const decide = (Host, target = "/", method = "GET", client = {}) =>
    router.decide(new RequestChecker().check(method, target, "1.1", Fields.of({ Host }), 0), client);
  return { router, server, decide };
}

test("a discovered route inherits the file's guards, and gives way to its handlers", async () => {
  const routes = {
    "*.home.test": { auth: { allow_ip: ["192.0.2.1"] } },
    "own.home.test": { respond: { body: "file" } },
  };
  const { router, server, decide } = await routerFor(routes);
  const found = (host) => ({ at: [], host, path: "", handler: { kind: "respond", status: 200, body: "found" } });
  assert.equal(decide("new.home.test").kind, "unlisted");
  router.use([found("new.home.test"), found("own.home.test"), ...server.rules]);
  assert.deepEqual([decide("new.home.test").handler.body, decide("own.home.test").handler.body], ["found", "file"]);
  assert.equal(decide("new.home.test").access.auth.allowed.length, 1);
});

test("a path that can be read as two guarded routes is refused", async () => {
  const only = (address) => ({ respond: {}, auth: { allow_ip: [address] } });
  const { decide } = await routerFor({ "a.test/one": only("192.0.2.1"), "a.test/two": only("192.0.2.2") });
  assert.equal(decide("a.test", "/one/x").kind, "serve");
  assert.equal(decide("a.test", "/one/..%2Ftwo").kind, "ambiguous");
});

test("a visitor through the tunnel can't CONNECT, even to its own host", async () => {
  const { decide } = await routerFor({ "a.test": 3000 }, { connect: { allow: ["a.test:22"] } });
  assert.equal(decide("a.test:22", "a.test:22", "CONNECT").kind, "connect");
  assert.equal(decide("a.test:22", "a.test:22", "CONNECT", { visit: { host: "a.test" } }).kind, "blocked");
});
