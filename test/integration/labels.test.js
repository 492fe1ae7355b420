// What a response says that a file is.
import assert from "node:assert/strict";
import fs from "node:fs";
import { it } from "node:test";
import { gzipSync } from "node:zlib";
import {
  closePreview,
  needsBrowser,
  needsTool,
  onEachRuntime,
  openBrowser,
  runTool,
  sharedSite,
  tempFolder,
} from "../support/index.js";

const latin1 = (text) => Buffer.from(text, "latin1");
const utf16 = (text) => Buffer.from(text, "utf16le");
const ELF = latin1("\x7fELF\x02\x01\x01\0\0\0\0\0");
const UTF8 = "text/plain; charset=utf-8";

const TYPES = {
  tool: [ELF, "application/octet-stream"],
  "large.unknown": [Buffer.concat([ELF, Buffer.alloc(1 << 20)]), "application/octet-stream"],
  LICENSE: ["words, café", UTF8],
  empty: ["", UTF8],
  markup: ["<!doctype html><script></script>", UTF8],
  coloured: ["\x1b[1mbold\x1b[0m\f", UTF8],
  "large.txt": [`a${"é".repeat(200_000)}`, UTF8],
  "old.txt": [latin1("café au lait"), "text/plain"],
  "cut.txt": [latin1("caf\xc3"), "text/plain"],
  "notepad.txt": [utf16("\ufeffcafé"), "text/plain; charset=utf-16"],
  "unmarked.txt": [utf16("un café"), "text/plain; charset=utf-16le"],
  "new.html": ['<meta charset="UTF-8">café', "text/html; charset=utf-8"],
  "old.html": [latin1('<meta charset="windows-1252">café'), "text/html"],
  "ascii.html": ['<META http-equiv="Content-Type" content="text/html; charset=iso-2022-jp">', "text/html"],
  "old.css": ['@charset "iso-8859-15";', "text/css"],
  "source.ts": ["Given: const a = 1;", UTF8],
  "segment.ts": [latin1(`G@\0\x10${"\xff".repeat(184)}`.repeat(3)), "video/mp2t"],
};

onEachRuntime("labels", (runtime) => {
  const site = sharedSite(runtime, {
    config: { domain_local: ["site.test", "own.test"], headers: { "own.test": { "cache-control": "max-age=60" } } },
    files: {
      ...Object.fromEntries(Object.entries(TYPES).map(([name, [content]]) => [name, content])),
      "a.svgz": gzipSync('<svg xmlns="http://www.w3.org/2000/svg"/>'),
      "plain.svgz": "<svg/>",
      "old/index.htm": "old",
      "both/index.htm": "old",
      "both/index.html": "new",
      "zip/run.sh": "",
      "zip/..\\a": "1",
      "zip/.._a": "2",
      "zip/a\\b": "1",
      "zip/a_b": "2",
    },
  });

  it("takes type and charset from the first bytes, where the name leaves them open", async () => {
    for (const [name, [, type]] of Object.entries(TYPES)) {
      for (const method of ["HEAD", "GET"])
        assert.equal((await site.request(`/${name}`, { method })).headers["content-type"], type, name);
    }
    const { entries } = (await site.request("/?format=json&details=1&glob={*.ts,tool,LICENSE}")).json;
    assert.deepEqual(
      entries.map(({ kind }) => kind),
      ["text", "video", "text", "file"],
    );
  });

  it("has browsers ask again, unless headers say otherwise", async () => {
    for (const [host, wanted] of Object.entries({ "site.test": "no-cache", "own.test": "max-age=60" })) {
      const { headers } = await site.request("/LICENSE", { host });
      const again = await site.request("/LICENSE", { host, headers: { "If-None-Match": headers.etag } });
      assert.deepEqual([headers["cache-control"], again.status, again.headers["cache-control"]], [wanted, 304, wanted]);
    }
  });

  it("sends an .svgz as gzip-coded SVG, once", async () => {
    const { headers, body } = await site.request("/a.svgz", { headers: { "Accept-Encoding": "br, gzip" } });
    assert.deepEqual([headers["content-type"], headers["content-encoding"]], ["image/svg+xml", "gzip"]);
    assert.deepEqual(body, fs.readFileSync(`${site.root}/a.svgz`));
    const bare = await site.request("/a.svgz", {
      headers: { "Accept-Encoding": "gzip", "User-Agent": "rclone/v1.60" },
    });
    assert.deepEqual([bare.headers["content-encoding"], bare.body], [undefined, body]);
    assert.equal((await site.request("/plain.svgz")).headers["content-encoding"], undefined);
  });

  it("serves index.htm where there is no index.html", async () => {
    assert.deepEqual([(await site.request("/old/")).text, (await site.request("/both/")).text], ["old", "new"]);
  });

  it("keeps modes in a ZIP, and no backslash", needsTool("unzip", "apt-get install unzip"), async () => {
    fs.chmodSync(`${site.root}/zip/run.sh`, 0o4750);
    const cwd = tempFolder({ "a.zip": (await site.request("/zip/?format=zip")).body });
    assert.equal((await runTool("unzip", ["-K", "a.zip", "-d", "out"], { cwd })).status, 0);
    assert.deepEqual(fs.readdirSync(`${cwd}/out`), ["a%5Cb", "a_b", "run.sh"]);
    assert.equal(fs.statSync(`${cwd}/out/run.sh`).mode & 0o7777, 0o750);
  });

  it("counts neither an open feed as latency nor a page's own calls as requests", async () => {
    const sum = async () =>
      Number(
        /duration_seconds_sum\{.*"own.test"\} (\S+)/.exec((await site.request("/_portico/metrics")).text)?.[1] ?? 0,
      );
    const before = await sum();
    const feed = await site.stream("/zip/?format=events", { host: "own.test" });
    await new Promise((resolve) => setTimeout(resolve, 1500));
    feed.destroy();
    await site.logs("format=events");
    assert.ok((await sum()) - before < 1.2);
    await site.request("/zip/?format=json&details=1", { host: "own.test" });
    assert.doesNotMatch((await site.request("/_portico/")).text, /own\.test\/zip/);
  });

  if (runtime !== "binary") return;

  it("shows Chromium an edit to an old file, and text in the encodings that people save", needsBrowser(), async (t) => {
    const page = await openBrowser(t);
    const open = (path) => page.goto(`http://site.test:${site.ports.open}${path}`);
    fs.utimesSync(`${site.root}/old.html`, 1e9, 1e9);
    await open("/old.html");
    assert.equal(await page.innerText("body"), "café");
    await open("/");
    for (const [name, text] of Object.entries({
      "notepad.txt": "café",
      "unmarked.txt": "un café",
      "old.txt": "café au lait",
    })) {
      await page.getByRole("link", { name }).click();
      await page.locator("dialog pre").getByText(text, { exact: true }).waitFor();
      await closePreview(page);
    }
    fs.writeFileSync(`${site.root}/old.html`, "edited");
    await open("/old.html");
    assert.equal(await page.innerText("body"), "edited");
  });
});
