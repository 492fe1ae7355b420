import assert from "node:assert/strict";
import fs from "node:fs";
import { it } from "node:test";
import zlib from "node:zlib";
import { onEachRuntime, sharedSite, sleep, webApp } from "../support/index.js";

const app = await webApp();
const CSS = "body { color: red }\n".repeat(500);
const HUGE = Array.from({ length: 900_000 }, (_, line) => `line ${line}\n`).join("");
const DECODERS = { gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync, undefined: (body) => body };
const textOf = ({ headers, body }) => DECODERS[headers["content-encoding"]](body).toString();

onEachRuntime("compression", (runtime) => {
  const site = sharedSite(runtime, {
    files: {
      "a.css": CSS,
      "edited.css": CSS,
      "b.js": "original",
      "film.mp4": CSS,
      "huge.txt": HUGE,
      "middle.txt": CSS.repeat(60),
      "d/x": "",
      "c.css": CSS,
      "c.css.br": zlib.brotliCompressSync("hidden"),
      "c.css.zst": "",
    },
    beside: { "outside.gz": zlib.gzipSync("outside") },
    config: { files: { hide: ["*.br"] }, redirect_domain: { "app.test": ["", app.port] } },
  });
  const get = (target, accepted, headers, options) =>
    site.request(target, { headers: { "Accept-Encoding": accepted, ...headers }, ...options });

  it("follows Accept-Encoding", async () => {
    const cases = {
      "gzip, br": "br",
      "br;q=0.5, gzip": "gzip",
      "*": "br",
      "br;q=0, zstd;q=0, *": "gzip",
      GZIP: "gzip",
      "gzip;q=0": undefined,
      "identity, gzip;q=0.5": undefined,
    };
    for (const [accepted, coding] of Object.entries(cases)) {
      const response = await get("/a.css", accepted);
      assert.deepEqual(
        [response.headers["content-encoding"], response.headers.vary, textOf(response) === CSS],
        [coding, "Accept-Encoding", true],
        accepted,
      );
    }
  });

  it("uses zstd where the runtime has it", async () => {
    const { headers, body } = await get("/a.css", "zstd");
    const has = runtime !== "node" || zlib.createZstdCompress !== undefined;
    assert.deepEqual(
      [headers["content-encoding"], body.readUInt32LE(0) === 0xfd2fb528],
      has ? ["zstd", true] : [undefined, false],
    );
  });

  it("gives each coding its own tag, and HEAD the same head", async () => {
    const [plain, zipped] = [await get("/a.css", "identity"), await get("/a.css", "gzip")];
    const again = await get("/a.css", "gzip", { "If-None-Match": zipped.headers.etag });
    assert.deepEqual(
      [again.status, again.headers.vary, again.headers.etag],
      [304, "Accept-Encoding", zipped.headers.etag],
    );
    assert.notEqual(plain.headers.etag, zipped.headers.etag);
    assert.equal((await get("/a.css", "identity", { "If-None-Match": zipped.headers.etag })).status, 200);
    assert.equal(
      (await get("/a.css", "gzip", {}, { method: "HEAD" })).headers["content-length"],
      String(zipped.body.length),
    );
  });

  it("shows an edit", async () => {
    await get("/edited.css", "gzip");
    fs.writeFileSync(`${site.root}/edited.css`, CSS.toUpperCase());
    await sleep(50);
    assert.equal(textOf(await get("/edited.css", "gzip")), CSS.toUpperCase());
  });

  it("takes a file beside the original while that is fresh", async () => {
    fs.writeFileSync(`${site.root}/b.js.gz`, zlib.gzipSync("beside"));
    const response = await get("/b.js", "br, gzip");
    assert.deepEqual(
      [textOf(response), response.headers["content-type"]],
      ["beside", "text/javascript; charset=utf-8"],
    );
    fs.utimesSync(`${site.root}/b.js.gz`, 1000, 1000);
    await sleep(80);
    assert.equal(textOf(await get("/b.js", "br, gzip")), "original");
  });

  it("passes over one that is hidden, empty or outside the root", async () => {
    fs.symlinkSync(`${site.folder}/outside.gz`, `${site.root}/c.css.gz`);
    assert.equal(textOf(await get("/c.css", "br, zstd, gzip")), CSS);
  });

  it("compresses large files too", async () => {
    for (const [target, text] of [
      ["/middle.txt", CSS.repeat(60)],
      ["/huge.txt", HUGE],
    ]) {
      const response = await get(target, "gzip");
      assert.deepEqual([response.headers["content-encoding"], textOf(response) === text], ["gzip", true], target);
    }
  });

  it("leaves a large binary file of unknown type as it is", async () => {
    fs.writeFileSync(`${site.root}/disk.unknown`, Buffer.alloc(9 << 20));
    const { headers } = await get("/disk.unknown", "gzip");
    assert.deepEqual([headers["content-encoding"], headers["content-length"]], [undefined, String(9 << 20)]);
  });

  it("compresses our own pages", async () => {
    for (const target of ["/d/", "/_portico/client.js"]) {
      const response = await get(target, "br");
      assert.deepEqual(
        [response.headers["content-encoding"], textOf(response).length > response.body.length],
        ["br", true],
        target,
      );
    }
  });

  it("leaves ranges, media and proxied bodies alone", async () => {
    const path = app.route((_, response) => response.setHeader("Content-Type", "text/css").end(CSS));
    const responses = [
      get("/a.css", "gzip", { Range: "bytes=0-" }),
      get("/film.mp4", "gzip"),
      get(path, "gzip", {}, { host: "app.test" }),
    ];
    for (const { headers, text } of await Promise.all(responses))
      assert.deepEqual([headers["content-encoding"], text === CSS], [undefined, true]);
  });
});
