import assert from "node:assert/strict";
import { test } from "node:test";
import { files } from "../../../src/adapters/node/files.ts";
import { loadConfigObject } from "../../../src/core/config/load.ts";
import { Fields } from "../../../src/core/http/fields.ts";
import { RequestChecker } from "../../../src/core/http/request.ts";
import { Router } from "../../../src/core/routing/router.ts";

test("a discovered route inherits the file's guards, and gives way to its handlers", async () => {
  const routes = {
    "*.home.test": { auth: { allow_ip: ["192.0.2.1"] } },
    "own.home.test": { respond: { body: "file" } },
  };
  const [server] = (await loadConfigObject(files, { home: { routes } }, "/")).settings.servers;
  const router = new Router({}, { ...server, machineIsLocal: false });
  const decide = (Host) => router.decide(new RequestChecker().check("GET", "/", "1.1", Fields.of({ Host }), 0), {});
  const found = (host) => ({ at: [], host, path: "", handler: { kind: "respond", status: 200, body: "found" } });
  assert.equal(decide("new.home.test").kind, "unlisted");
  router.use([found("new.home.test"), found("own.home.test"), ...server.rules]);
  assert.deepEqual([decide("new.home.test").handler.body, decide("own.home.test").handler.body], ["found", "file"]);
  assert.equal(decide("new.home.test").access.auth.allowed.length, 1);
});
