// Short requests over HTTP/1.1.
import assert from "node:assert/strict";
import { randomInt } from "node:crypto";
import fs from "node:fs";
import http from "node:http";
import { gunzipSync } from "node:zlib";
import { FILE_COUNT, TEXT } from "./servers.js";

export function requestJobs({ site }) {
  const agent = new http.Agent({ keepAlive: true });
  const expect = async (wanted, target, options) => assert.equal((await site.request(target, options)).text, wanted);
  const file = (options, name = String(randomInt(FILE_COUNT))) => expect(name, `/many/${name}`, options);

  let wasCompressed = true;
  async function changedAndCompressed() {
    fs.writeFileSync(`${site.root}/text.new`, TEXT);
    fs.renameSync(`${site.root}/text.new`, `${site.root}/text.txt`);
    const { body, headers } = await site.request("/text.txt", { headers: { "Accept-Encoding": "gzip" } });
    // A file that has changed since it was looked up may be sent as it is.
    const isCompressed = headers["content-encoding"] === "gzip";
    assert.equal(String(isCompressed ? gunzipSync(body) : body), TEXT);
    assert.ok(isCompressed || wasCompressed, "twice in a row, the file was not compressed");
    wasCompressed = isCompressed;
  }

  async function proxied() {
    const { json } = await site.request("/", { host: "app.test", method: "PUT", body: TEXT });
    assert.equal(json.length, TEXT.length);
  }

  return {
    "kept alive": [20, () => file({ agent })],
    "new TLS connection": [200, () => file({ secure: true, host: `n${randomInt(100)}.many.test` })],
    "Basic sign-in": [200, () => file({ host: "private.test", auth: "ann:a" })],
    "changed and compressed": [250, changedAndCompressed],
    "proxied request": [100, proxied],
    "medium file": [100, async () => assert.equal((await site.request("/medium", { agent })).body.length, 100_000)],
    command: [500, () => expect("body", "/", { method: "POST", body: "body" })],
    search: [500, async () => assert.equal((await site.request("/many/?format=json&q=29")).json.entries.length, 13)],
    zip: [4000, async () => assert.match((await site.request("/many/?format=zip")).text, /^PK/)],
    metrics: [1000, async () => assert.match((await site.request("/_portico/metrics")).text, /portico_connections/)],
    dropped: [250, () => assert.rejects(site.request("/", { host: "unknown.test" }))],
  };
}
