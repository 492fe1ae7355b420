// Bodies that are long enough to leave the usual path, with clients that finish, stall or leave.
import assert from "node:assert/strict";
import { collect, head, sleep } from "../support/index.js";
import { APPS_LARGE, LARGE } from "./servers.js";

export function transferJobs({ site }) {
  const download = async (target, options) => assert.ok((await site.request(target, options)).body.equals(LARGE));

  async function upload() {
    const { json } = await site.request("/", { host: "app.test", method: "PUT", body: LARGE });
    assert.equal(json.length, LARGE.length);
  }

  async function stalled(count) {
    const response = await site.stream(APPS_LARGE, { host: "app.test" });
    await sleep(1200);
    if (count % 2) response.destroy();
    else assert.ok((await collect(response)).body.equals(LARGE));
  }

  async function abandoned(count) {
    const wire = site.wire().send(head(`GET ${count % 2 ? "/large" : "/many/?format=events"}`, "Host: site.test"));
    (await wire.sees("200 OK")).socket.destroy();
  }

  return {
    "long download": [1000, (count) => download("/large", { secure: count % 2 === 0 })],
    "long proxied download": [1000, (count) => download(APPS_LARGE, { host: "app.test", secure: count % 2 === 0 })],
    "long proxied upload": [2000, upload],
    "stalled download": [1500, stalled],
    "abandoned download": [500, abandoned],
  };
}
