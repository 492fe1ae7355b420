import assert from "node:assert/strict";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import http2 from "node:http2";
import { ask, openSession, withSession } from "./http2-client.js";
import { APPS_LARGE, FILE_COUNT, LARGE } from "./servers.js";

export function http2Jobs({ site }, t) {
  // These last for the whole run, so that whatever a connection keeps of its past streams adds up.
  const lasting = {};
  const sessionFor = (host) => (lasting[host] ??= openSession(site, host));
  t.after(() => Object.values(lasting).map((session) => session.destroy()));

  async function files(session) {
    const names = Array.from({ length: 8 }, () => String(randomInt(FILE_COUNT)));
    assert.deepEqual((await Promise.all(names.map((name) => ask(session, `/many/${name}`)))).map(String), names);
  }

  const largeOf = (count) => (count % 2 ? [sessionFor("site.test"), "/large"] : [sessionFor("app.test"), APPS_LARGE]);

  async function cancelled(count) {
    const [session, path] = largeOf(count);
    const stream = session.request({ ":path": path });
    await once(stream, "response");
    stream.close(http2.constants.NGHTTP2_CANCEL);
    stream.resume();
  }

  async function cut(session) {
    const stream = session.request({ ":path": "/large" });
    await once(stream, "response");
    stream.on("error", () => {});
  }

  const upload = async () =>
    assert.equal(JSON.parse(await ask(sessionFor("app.test"), "/", LARGE)).length, LARGE.length);

  return {
    "HTTP/2 lasting connection": [100, () => files(sessionFor("site.test"))],
    "HTTP/2 new connection": [400, () => withSession(openSession(site, "site.test"), files)],
    "HTTP/2 download": [2000, async (count) => assert.ok((await ask(...largeOf(count))).equals(LARGE))],
    "HTTP/2 upload": [3000, upload],
    "HTTP/2 cancelled stream": [500, cancelled],
    "HTTP/2 cut connection": [1000, () => withSession(openSession(site, "site.test"), cut)],
  };
}
