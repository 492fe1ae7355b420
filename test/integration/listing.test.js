import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { it } from "node:test";
import { BROWSER, onEachRuntime, sharedSite, startSite, writeTree } from "../support/index.js";

const numbered = (folder, count) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`${folder}/f${n}`, ""]));
const FILES = {
  "shelf/b10.txt": "1",
  "shelf/b9.txt": "12345",
  "shelf/A #1%.mp4": "123",
  "shelf/zoo/Émile.TXT": "1234567",
  "shelf/zoo/deep/c.txt": "",
  ...numbered("few", 30),
  ...numbered("many", 2100),
};
const DAYS = { "b10.txt": "2020-03-01", "b9.txt": "2020-01-01", "A #1%.mp4": "2020-02-01", zoo: "2020-04-01" };

const SELECTIONS = {
  "": ["zoo", "A #1%.mp4", "b9.txt", "b10.txt"],
  "q=&glob=&limit=": ["zoo", "A #1%.mp4", "b9.txt", "b10.txt"],
  "order=desc": ["zoo", "b10.txt", "b9.txt", "A #1%.mp4"],
  "sort=type&order=desc": ["zoo", "b10.txt", "b9.txt", "A #1%.mp4"],
  "sort=size": ["zoo", "b10.txt", "A #1%.mp4", "b9.txt"],
  "sort=date": ["zoo", "b9.txt", "A #1%.mp4", "b10.txt"],
  "sort=modified&order=desc": ["zoo", "b10.txt", "A #1%.mp4", "b9.txt"],
  "depth=2": ["zoo", "zoo/deep", "A #1%.mp4", "b9.txt", "b10.txt", "zoo/Émile.TXT"],
  "glob=*.txt": ["b9.txt", "b10.txt"],
  "glob=**/*.txt": ["b9.txt", "b10.txt", "zoo/deep/c.txt"],
  "glob=**/*.txt&depth=2": ["b9.txt", "b10.txt"],
  "glob=zoo/deep/c.txt": ["zoo/deep/c.txt"],
  "glob={,}": [],
  "q=e%CC%81MILE": ["zoo/Émile.TXT"],
  "q=deep/c": ["zoo/deep/c.txt"],
  "q=*": [],
  "search=*.txt": ["b9.txt", "b10.txt", "zoo/deep/c.txt", "zoo/Émile.TXT"],
  "search=DEEP": ["zoo/deep"],
  "min_size=3": ["A #1%.mp4", "b9.txt"],
  "min_size=1&max_size=3": ["A #1%.mp4", "b10.txt"],
  "after=2020-02-01": ["zoo", "b10.txt"],
  "before=2020-02-01T00:00": ["b9.txt"],
  "before=2020-02-01T00:30:00+01:00": ["b9.txt"],
  "limit=2&offset=1": ["A #1%.mp4", "b9.txt"],
};

const BAD = {
  format: ["xml"],
  glob: [
    "../*",
    "/etc/*",
    "a/../../*",
    "{a,..}/*",
    "{1..9999}",
    "!(a)!(b)",
    "[".repeat(250),
    "{a}}".repeat(60),
    "a".repeat(257),
    "a\0",
  ],
  search: ["../*"],
  q: ["a".repeat(257)],
  depth: ["-1", "1.5", "deep"],
  min_size: ["-1", "1k"],
  max_size: ["1e3"],
  after: ["yesterday", "2020-02-30", "2020-02-32T00:00Z", "2020-13-01"],
  before: ["2020", "2020-01-01T25:00"],
  sort: ["colour"],
  order: ["up"],
  limit: ["0", "-1", "all"],
  offset: ["x"],
  cursor: ["x", "1:%", "1.2.3:a"],
};

const paths = ({ entries }) => entries.map((entry) => entry.path);

onEachRuntime("listings as JSON", (runtime) => {
  const site = sharedSite(runtime, ({ root }) => {
    writeTree(root, FILES);
    for (const [name, day] of Object.entries(DAYS))
      fs.utimesSync(path.join(root, "shelf", name), new Date(day), new Date(day));
    return { files: {} };
  });

  it("has the documented shape, by parameter or by Accept", async () => {
    const { json, headers } = await site.request("/shelf/?format=json&limit=2");
    assert.deepEqual(json.entries, [
      { name: "zoo", path: "zoo", href: "zoo/", type: "directory", size: 0, modified: "2020-04-01T00:00:00.000Z" },
      {
        ...{ name: "A #1%.mp4", path: "A #1%.mp4", href: "A%20%231%25.mp4" },
        ...{ type: "file", size: 3, modified: "2020-02-01T00:00:00.000Z" },
      },
    ]);
    assert.deepEqual(Object.keys(json), ["entries", "next"]);
    assert.match(headers.vary, /Accept/);
    const accepting = (accept) => site.request("/shelf/", { headers: { accept } });
    assert.equal((await accepting("application/json")).json.next, null);
    for (const accept of ["*/*", "text/html, application/json", "application/json;q=0"])
      assert.match((await accepting(accept)).headers["content-type"], /^text\/html/, accept);
  });

  it("adds kinds, counts and a total with details=1", async () => {
    const { entries, total } = (await site.request("/shelf/?format=json&details=1")).json;
    assert.deepEqual([total, entries[0].items], [4, 2]);
    assert.deepEqual(
      entries.map(({ kind }) => kind),
      ["folder", "video", "text", "text"],
    );
  });

  it("selects and sorts by each parameter", async () => {
    for (const [query, wanted] of Object.entries(SELECTIONS))
      assert.deepEqual(paths((await site.request(`/shelf/?format=json&${query}`)).json), wanted, query);
  });

  it("answers a bad value with 400 and the parameter's name", async () => {
    const queries = Object.entries(BAD).flatMap(([name, values]) => values.map((value) => [[name, value]]));
    for (const query of [...queries, ["a", "b"].map((value) => ["q", value])]) {
      const { status, text } = await site.request(`/shelf/?${new URLSearchParams(query)}`);
      assert.equal(status, 400, String(query));
      assert.ok(text.includes(`"${query[0][0]}"`), text);
    }
  });

  for (const [folder, query] of [
    ["few", "limit=7"],
    ["few", "limit=7&sort=date&order=desc"],
    ["many", "limit=800"],
  ]) {
    it(`pages through every lasting file once while /${folder}/?${query} changes`, async () => {
      const place = path.join(site.root, folder);
      const lasting = fs.readdirSync(place);
      const seen = [];
      for (let next = `?format=json&${query}`; next !== null; ) {
        const { json } = await site.request(`/${folder}/${next}`);
        seen.push(...paths(json));
        // The file that the cursor names goes, and one arrives among the pages already read.
        fs.rmSync(path.join(place, seen.at(-1)));
        fs.writeFileSync(path.join(place, `a-${lasting.length}-${query.length}-${seen.length}`), "");
        next = json.next;
      }
      assert.deepEqual(seen.sort(), lasting.sort());
    });
  }

  it("streams results as lines, and says when the limit cut them", async () => {
    const lines = async (query) =>
      (await site.request(`/shelf/?format=ndjson&${query}`)).text.trim().split("\n").map(JSON.parse);
    const whole = await lines("q=.txt");
    assert.deepEqual([whole.length, whole.at(-1)], [5, { done: true }]);
    const cut = await lines("q=.txt&limit=2");
    assert.deepEqual([cut.length, cut.at(-1).truncated], [3, "Only the first 2 are shown."]);
  });
});

onEachRuntime("listing settings", (runtime) => {
  it("says when limits.search_entries cut a result, and cuts a ZIP that would lack files", async (t) => {
    const files = Object.assign({}, ...[..."abcdefghij"].map((folder) => numbered(folder, 10)));
    const site = await startSite(t, runtime, { files, config: { limits: { search_entries: 25 } } });
    const { json } = await site.request("/?format=json&glob=*/*");
    assert.match(json.truncated, /limits\.search_entries/);
    assert.ok(json.entries.length < 100);
    for (const format of ["html", "ndjson"])
      assert.match((await site.request(`/?q=f&format=${format}`)).text, /limits\.search_entries/);
    await assert.rejects(site.request("/?format=zip"), { code: "ECONNRESET" });
    assert.equal((await site.request("/a/?format=json")).json.truncated, undefined);
  });

  it("marks the directory page with Portico-Page, and no copy of it", async (t) => {
    const routes = { "site.test": { root: "www", files: { write: true } }, "static.test": { root: "static" } };
    const site = await startSite(t, runtime, { config: { routes }, files: { "up/": "" }, beside: { "static/": "" } });
    const page = await site.request("/", { headers: BROWSER });
    assert.equal(page.headers["portico-page"], "listing");
    await site.request("/up/index.html", { method: "PUT", body: page.text });
    writeTree(`${site.folder}/static`, { "index.html": page.text });
    for (const [what, target, options] of [
      ["an uploaded copy", "/up/", { headers: BROWSER }],
      ["a static copy", "/", { headers: BROWSER, host: "static.test" }],
      ["the listing for programs", "/", {}],
      ["JSON", "/?format=json", { headers: BROWSER }],
    ]) {
      const { status, headers, text } = await site.request(target, options);
      assert.deepEqual(
        [status, headers["portico-page"], text === page.text],
        [200, undefined, /copy/.test(what)],
        what,
      );
    }
  });

  it("files.listing: false turns every format off, and leaves the files", async (t) => {
    const site = await startSite(t, runtime, { files: { "a/b.txt": "b" }, config: { files: { listing: false } } });
    for (const format of ["html", "json", "ndjson", "events", "zip"])
      assert.equal((await site.request(`/a/?format=${format}`)).status, 404, format);
    assert.equal((await site.request("/a/b.txt")).text, "b");
  });

  it("files.fallback answers for pages, and not for assets", async (t) => {
    const files = { "index.html": "shell", "real.txt": "real", "secret/page.html": "secret" };
    const site = await startSite(t, runtime, {
      files,
      config: { files: { fallback: "/index.html", hide: ["secret"] } },
    });
    const page = { accept: "text/html,*/*;q=0.8" };
    for (const [target, headers, wanted] of [
      ["/users/7", page, "shell"],
      ["/users/7/", { accept: "*/*" }, "shell"],
      ["/users/jo@mail.zip", page, "shell"],
      ["/secret/page.html", page, "shell"],
      ["/real.txt", page, "real"],
      ["/app.js", page, 404],
      ["/chunk.xyz123", { accept: "*/*" }, 404],
      ["/avatar", { accept: "*/*", "sec-fetch-dest": "image" }, 404],
      ["/api/users", { accept: "application/json" }, 404],
      ["/.git/config", page, 404],
    ]) {
      const { status, text } = await site.request(target, { headers });
      assert.equal(status === 200 ? text : status, wanted, target);
    }
  });
});
