import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import net from "node:net";
import { it } from "node:test";
import {
  collect,
  head,
  listen,
  needsTool,
  onEachRuntime,
  sharedSite,
  startSite,
  until,
  writeTree,
} from "../support/index.js";

const DIGITS = "0123456789";
const LARGE = randomBytes(12 << 20);
const NAMES = [
  "a b",
  "5%",
  "%41",
  "a+b",
  "what?",
  "#1",
  "a&amp;b",
  `"q'`,
  "<img src=x>",
  "a:b",
  "back\\slash",
  "line\nbreak",
  "日本語",
  "e\u0301",
  "\u00e9",
  "😀",
  "dots..",
  "n".repeat(255),
];
const TYPES = {
  "a.html": /^text\/html; ?charset=utf-8$/i,
  "a.css": /^text\/css; ?charset=utf-8$/i,
  "a.mjs": /^text\/javascript/,
  "a.json": /^application\/json/,
  "a.svg": /^image\/svg\+xml/,
  "a.wasm": /^application\/wasm$/,
  "B.MP4": /^video\/mp4$/,
  "a.zzq": /^text\/plain; charset=utf-8$/,
  "a.constructor": /^text\/plain; charset=utf-8$/,
  html: /^text\/plain; charset=utf-8$/,
};
const PAST = "Sat, 01 Jan 2000 00:00:00 GMT";
const MODIFIED = "Thu, 02 Jan 2020 03:04:05 GMT";
const onLinux = process.platform === "linux" ? {} : { skip: "other file systems restrict names" };

const named = (folder, names) => Object.fromEntries(names.map((name) => [`${folder}/${name}`, name]));
const ENTITIES = { "&amp;": "&", "&quot;": '"', "&#39;": "'", "&#x27;": "'" };

onEachRuntime("files", (runtime) => {
  const site = sharedSite(runtime, {
    files: {
      ...named("types", Object.keys(TYPES)),
      ...named("hidden", [".env", ".git/config", "shown"]),
      "index.html": "home",
      "a b/index.html": "inner",
      "odd/index.html/": "",
      ".well-known/a.txt": "known",
      ".well-known/.secret": "PRIVATE",
      digits: DIGITS,
      empty: "",
      large: LARGE,
      "links/inside": { link: "../digits" },
      "links/outside": { link: "../../private.txt" },
      "links/sibling": { link: "../../www-other" },
      "links/dotfile": { link: "../hidden/.env" },
      "links/loop": { link: "loop" },
      "links/broken": { link: "nothing" },
      "leaky/index.html": { link: "../../private.txt" },
    },
    beside: { "private.txt": "PRIVATE", "www-other/private.txt": "PRIVATE" },
  });
  const status = async (target, options) => (await site.request(target, options)).status;

  /** What each link into the folder leads to, resolved as a browser would. */
  async function followListing(folder) {
    const { text } = await site.request(folder, { headers: { accept: "text/html" } });
    const bodies = [];
    for (const [, href] of text.matchAll(/<a [^>]*href="([^"]*)"/g)) {
      const url = new URL(
        href.replace(/&[^;]+;/g, (entity) => ENTITIES[entity] ?? entity),
        `http://site.test${folder}`,
      );
      const response = await site.request(url.pathname + url.search);
      assert.deepEqual([url.host, response.status], ["site.test", 200], href);
      if (url.pathname.length > folder.length) bodies.push(response.text);
    }
    return { text, bodies: bodies.sort() };
  }

  it("a folder gives its index.html, and redirects to its slash with the query", async () => {
    assert.equal((await site.request("/a%20b/")).text, "inner");
    const { status, headers } = await site.request("/a%20b?q=1");
    assert.ok([301, 302, 307, 308].includes(status), String(status));
    assert.equal(new URL(headers.location, "http://site.test/a%20b").href, "http://site.test/a%20b/?q=1");
  });

  it("a redirect never leads to another host", async () => {
    const { headers } = await site.request("//types");
    assert.equal(new URL(headers.location ?? "/", "http://site.test//types").host, "site.test");
  });

  it("lists a folder whose index.html is a folder", async () => assert.equal(await status("/odd/"), 200));

  it("what is not there is 404", async () => {
    for (const target of ["/none", "/digits/", "/digits/x", `/${"n".repeat(300)}`, "/links/loop", "/links/broken"]) {
      assert.equal(await status(target), 404, target);
    }
  });

  it("a broken escape is 400", async () => {
    for (const target of ["/%zz", "/%", "/a%4"]) assert.equal(await status(target), 400, target);
  });

  it("types come from the extension, and an unknown one is not sniffed", async () => {
    for (const [name, type] of Object.entries(TYPES)) {
      assert.match((await site.request(`/types/${name}`)).headers["content-type"], type, name);
    }
    assert.equal((await site.request("/types/a.zzq")).headers["x-content-type-options"], "nosniff");
  });

  it("HEAD has the fields of GET and no body", async () => {
    const [got, headed] = [await site.request("/digits"), await site.request("/digits", { method: "HEAD" })];
    assert.deepEqual({ ...headed.headers, date: "" }, { ...got.headers, date: "" });
    assert.equal(got.headers["accept-ranges"], "bytes");
    assert.equal(
      (
        await site
          .wire()
          .send(head("HEAD /large", "Host: site.test", "Connection: close"))
          .closes()
      ).body,
      "",
    );
  });

  it("serves an empty file", async () => {
    const { status, headers } = await site.request("/empty");
    assert.deepEqual([status, headers["content-length"]], [200, "0"]);
  });

  for (const [range, wanted, contentRange, text] of [
    ["bytes=0-", 206, "bytes 0-9/10", DIGITS],
    ["bytes=0-1", 206, "bytes 0-1/10", "01"],
    ["bytes=9-9", 206, "bytes 9-9/10", "9"],
    ["BYTES=8-", 206, "bytes 8-9/10", "89"],
    [`bytes=7-${"9".repeat(25)}`, 206, "bytes 7-9/10", "789"],
    ["bytes=-3", 206, "bytes 7-9/10", "789"],
    ["bytes=-99", 206, "bytes 0-9/10", DIGITS],
    ["bytes=10-", 416, "bytes */10"],
    ["bytes=-0", 416, "bytes */10"],
    ["lines=0-1", 200, undefined, DIGITS],
  ]) {
    it(`Range: ${range}`, async () => {
      const response = await site.request("/digits", { headers: { range } });
      assert.deepEqual([response.status, response.headers["content-range"]], [wanted, contentRange]);
      if (text) assert.equal(response.text, text);
    });
  }

  it("several ranges give the parts or the whole", async () => {
    const { status, text } = await site.request("/digits", { headers: { range: "bytes=0-1,8-9" } });
    assert.match(text, status === 206 ? /\r\n\r\n01\r\n.*\r\n\r\n89\r\n/s : /^0123456789$/);
  });

  it("a range beyond 4 GiB", async () => {
    const [start, file] = [5 * 2 ** 30, fs.openSync(`${site.root}/film.mkv`, "w")];
    fs.writeSync(file, "the end", start);
    fs.closeSync(file);
    const { headers, text } = await site.request("/film.mkv", { headers: { range: "bytes=-7" } });
    assert.deepEqual([headers["content-range"], text], [`bytes ${start}-${start + 6}/${start + 7}`, "the end"]);
  });

  // RFC 9110 13.2.2. TAG stands for the file's entity tag.
  for (const [wanted, conditions] of [
    [304, { "if-none-match": "TAG" }],
    [304, { "if-none-match": '"a,b", W/TAG' }],
    [304, { "if-none-match": "*" }],
    [304, { "if-none-match": "TAG", range: "bytes=99-" }],
    [200, { "if-none-match": '"other"', "if-modified-since": MODIFIED }],
    [304, { "if-modified-since": MODIFIED }],
    [304, { "if-modified-since": "Thursday, 02-Jan-20 03:04:05 GMT" }],
    [304, { "if-modified-since": "Thu Jan  2 03:04:05 2020" }],
    [200, { "if-modified-since": PAST }],
    [200, { "if-modified-since": "2025" }],
    [200, { "if-match": '"other", TAG' }],
    [200, { "if-match": "*", "if-unmodified-since": PAST }],
    [412, { "if-match": "W/TAG" }],
    [412, { "if-match": '"other"', "if-none-match": "TAG" }],
    [412, { "if-unmodified-since": PAST }],
    [200, { "if-unmodified-since": MODIFIED }],
    [200, { "if-unmodified-since": "yesterday" }],
    [206, { range: "bytes=0-1", "if-range": "TAG" }],
    [206, { range: "bytes=0-1", "if-range": MODIFIED }],
    [200, { range: "bytes=0-1", "if-range": "W/TAG" }],
    [200, { range: "bytes=99-", "if-range": '"other"' }],
    [200, { range: "bytes=0-1", "if-range": "Fri, 03 Jan 2020 00:00:00 GMT" }],
  ]) {
    it(`${wanted} for ${JSON.stringify(conditions)}`, async () => {
      if (!fs.existsSync(`${site.root}/dated`)) {
        writeTree(site.root, { dated: DIGITS });
        fs.utimesSync(`${site.root}/dated`, new Date(), new Date(Date.parse(MODIFIED) + 500));
      }
      const { etag, "last-modified": modified } = (await site.request("/dated")).headers;
      assert.equal(modified, MODIFIED);
      const fields = Object.entries(conditions).map(([name, value]) => [name, value.replace("TAG", etag)]);
      const response = await site.request("/dated", { headers: Object.fromEntries(fields) });
      assert.equal(response.status, wanted);
      if (wanted === 304) assert.equal(response.headers.etag, etag);
    });
  }

  it("the tag changes with the content, though the size and the time do not", async () => {
    const file = `${site.root}/edited`;
    const save = (content) => {
      fs.writeFileSync(file, content);
      fs.utimesSync(file, 1e9, 1e9);
    };
    save("before");
    const { etag } = (await site.request("/edited")).headers;
    const { ctimeMs } = fs.statSync(file);
    await until("the file system's clock to tick", () => save("after!") ?? fs.statSync(file).ctimeMs > ctimeMs);
    const fresh = async () => (await site.request("/edited", { headers: { "if-none-match": etag } })).text === "after!";
    await until("the new content", fresh, 1000);
  });

  for (const secure of [false, true]) {
    it(`a large file and a long range arrive whole (${secure ? "TLS" : "plain"})`, async () => {
      const waiting = await site.stream("/large", { secure });
      const { body } = await site.request("/large", { secure, headers: { range: "bytes=70001-3000000" } });
      assert.ok(body.equals(LARGE.subarray(70001, 3000001)));
      assert.ok((await collect(waiting)).body.equals(LARGE));
    });
  }

  it("reads no faster than the client, and cuts the response if the file shrinks", async () => {
    const file = `${writeTree(site.root, { shrinking: "" })}/shrinking`;
    fs.truncateSync(file, 2 ** 28);
    const response = await site.stream("/shrinking");
    fs.truncateSync(file, 0);
    await assert.rejects(collect(response), { code: "ECONNRESET" });
  });

  it("every link of a listing works, and names stay text", onLinux, async () => {
    writeTree(site.root, named("names <b>", NAMES));
    const { text, bodies } = await followListing("/names%20%3Cb%3E/");
    assert.deepEqual(bodies, NAMES.toSorted());
    assert.doesNotMatch(text, /<img src=x>|names <b>/);
  });

  const rawNames = runtime === "deno" ? { skip: "Deno's node:fs can't name such files" } : onLinux;
  it("serves and lists names that are not UTF-8", rawNames, async () => {
    const place = (name) => Buffer.concat([Buffer.from(`${site.root}/`), Buffer.from(name, "latin1")]);
    fs.mkdirSync(place("old\xff"));
    fs.writeFileSync(place("old\xff/caf\xe9"), "acute");
    fs.writeFileSync(place("old\xff/caf\xe8"), "grave");
    assert.equal((await site.request("/old%FF/caf%e9")).text, "acute");
    assert.deepEqual((await followListing("/old%FF/")).bodies, ["acute", "grave"]);
  });

  it("a listing leaves out what would not be served", async () => {
    assert.deepEqual((await followListing("/hidden/")).bodies, ["shown"]);
    assert.deepEqual((await followListing("/links/")).bodies, [DIGITS]);
  });

  it("special files hang nothing", needsTool("mkfifo", "apt-get install coreutils"), async () => {
    writeTree(site.root, { "special/plain": "plain" });
    execFileSync("mkfifo", [`${site.root}/special/pipe`, `${site.root}/special/index.html`]);
    await listen(net.createServer(), { path: `${site.root}/special/socket` });
    const targets = [...Array(8).fill("/special/pipe"), "/special/socket"];
    for (const answer of await Promise.all(targets.map((target) => status(target))))
      assert.ok([403, 404].includes(answer));
    assert.deepEqual((await followListing("/special/")).bodies, ["plain"]);
  });

  it("no path leaves the web root", async () => {
    const climbs = [
      "/..",
      "/%2e%2e",
      "/.%2E",
      "/types/../..",
      "/types%2f..%2f..",
      "/..%5c",
      "/digits%00/..",
      `/${site.folder}`,
    ];
    for (const target of [...climbs.map((climb) => `${climb}/private.txt`), "/../www-other/private.txt"]) {
      assert.ok([400, 403, 404].includes(await status(target)), target);
    }
  });

  it("dotfiles are 404, except .well-known", async () => {
    for (const target of [
      "/hidden/.env",
      "/hidden/%2eenv",
      "/hidden/.git",
      "/hidden/.git/config",
      "/.well-known/.secret",
    ]) {
      assert.equal(await status(target), 404, target);
    }
    assert.equal((await site.request("/.well-known/a.txt")).text, "known");
  });

  it("a link that leaves the root is 404, and the log names the setting", async () => {
    assert.equal((await site.request("/links/inside")).text, DIGITS);
    for (const target of ["/links/outside", "/links/sibling", "/links/sibling/private.txt"]) {
      assert.equal(await status(target), 404, target);
    }
    assert.ok(!(await site.request("/leaky/")).text.includes("PRIVATE"));
    await site.logs("files.follow_symlinks");
  });

  it("the most open settings still hide the config file and the data folder", async (t) => {
    const open = await startSite(t, runtime, {
      config: { path: { web_root: "." }, files: { dotfiles: true, follow_symlinks: true } },
      files: {
        ".dot": "dot",
        out: { link: `${site.folder}/private.txt` },
        alias: { link: "../config.json" },
        keys: { link: "../data/ca" },
      },
    });
    assert.deepEqual(
      [(await open.request("/www/.dot")).text, (await open.request("/www/out")).text],
      ["dot", "PRIVATE"],
    );
    for (const target of [
      "/config.json",
      "/%63onfig.json",
      "/data",
      "/data/ca/root.crt",
      "/www/alias",
      "/www/keys/root.crt",
    ]) {
      assert.equal((await open.request(target)).status, 404, target);
    }
    assert.doesNotMatch((await open.request("/")).text, /config\.json|href="[./]*data/);
  });
});
