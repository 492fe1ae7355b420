// Forwarded ports, and HTTP/3.
import assert from "node:assert/strict";
import dgram from "node:dgram";
import { once } from "node:events";
import { fetchHttp3 } from "../support/http3.js";
import { APPS_LARGE, FORWARDED_PORT, LARGE } from "./servers.js";

export function portJobs({ site }, t) {
  const lasting = dgram.createSocket("udp4");
  t.after(() => lasting.close());

  async function datagram(socket, count) {
    socket.send(`${count}`, FORWARDED_PORT, "127.0.0.1");
    assert.equal(String((await once(socket, "message"))[0]), `${count}`);
  }

  async function stream() {
    const wire = site.wire({ port: FORWARDED_PORT }).send("GET / HTTP/1.0\r\n\r\n");
    assert.match((await wire.closes()).text, /^HTTP\/1.1 200/);
  }

  async function pages() {
    const { log } = await fetchHttp3(site, "https://site.test/many/1", ["--nstreams=20"]);
    assert.equal(log.match(/\[:status: 200\]/g).length, 20);
  }

  async function download(count) {
    const url = count % 2 ? "https://site.test/large" : `https://app.test${APPS_LARGE}`;
    assert.ok(LARGE.equals((await fetchHttp3(site, url, ["-q"])).body));
  }

  async function upload() {
    const { body } = await fetchHttp3(site, "https://app.test/sent", ["-q", "-m", "POST", "-d", `${site.root}/large`]);
    assert.equal(JSON.parse(body).length, LARGE.length);
  }

  /** The client leaves when the small file has come. */
  async function abandoned() {
    const flags = ["-q", "--exit-on-first-stream-close"];
    assert.equal(
      String((await fetchHttp3(site, ["https://site.test/many/1", "https://site.test/large"], flags)).body),
      "1",
    );
  }

  return {
    "forwarded TCP": [200, stream],
    "forwarded UDP": [50, (count) => datagram(lasting, count)],
    ...(site.runtime === "binary" && {
      "HTTP/3 pages": [500, pages],
      "HTTP/3 download": [3000, download],
      "HTTP/3 upload": [5000, upload],
      "HTTP/3 abandoned": [2000, abandoned],
    }),
  };
}
