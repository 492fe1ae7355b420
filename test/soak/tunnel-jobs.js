// Visitors of the home, through the relay.
import assert from "node:assert/strict";
import { ask, openSession, withSession } from "./http2-client.js";
import { LARGE } from "./servers.js";
import { echoThrough } from "./socket-jobs.js";

export function tunnelJobs({ relay, home }) {
  /** Every other visitor uses TLS, which ends at home. */
  const way = (name, count) => ({ host: `${name}.home.test`, ...(count % 2 && { secure: true, ca: home.ca }) });
  const get = (target, count) => relay.request(target, way("files", count));

  async function upload(count) {
    const { json } = await relay.request("/", { ...way("app", count), method: "PUT", body: LARGE });
    assert.equal(json.length, LARGE.length);
  }

  const overHttp2 = () =>
    withSession(openSession(relay, "files.home.test", home.ca), async (session) =>
      assert.equal(String(await ask(session, "/")), "home"),
    );

  // More at once than the connections that home keeps open ahead, so that it must dial and drop others.
  const crowd = () => Promise.all(Array.from({ length: 20 }, () => echoThrough(relay, "echo.home.test", 1)));

  return {
    "tunnel request": [100, async (count) => assert.equal((await get("/", count)).text, "home")],
    "tunnel HTTP/2": [500, overHttp2],
    "tunnel download": [2000, async (count) => assert.ok((await get("/large", count)).body.equals(LARGE))],
    "tunnel upload": [3000, upload],
    "tunnel abandoned": [1000, async (count) => (await relay.stream("/large", way("files", count))).destroy()],
    "tunnel crowd": [4000, crowd],
  };
}
