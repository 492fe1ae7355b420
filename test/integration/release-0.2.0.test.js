// A configuration and a data folder of release 0.2.0 work as they did. The program runs on the day that they were made.
import assert from "node:assert/strict";
import { createHash, X509Certificate } from "node:crypto";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { describe, it } from "node:test";
import { fileURLToPath } from "node:url";
import { BROWSER, cli, listen, onEachRuntime, sharedSite, webApp } from "../support/index.js";
import { clockAt, needsFaketime, UNVERIFIED } from "../support/past.js";
import { NAVIGATION, SCRIPT, SIGN_IN, Visitor } from "../support/visitor.js";

const FIXTURE = fileURLToPath(new URL("../fixtures/release-0.2.0", import.meta.url));
/** Where the fixture was made. */
const ORIGIN = "/srv/portico";
const read = (name, folder = FIXTURE) => fs.readFileSync(path.join(folder, name), "utf8");
const CLIENT = JSON.parse(read("client.json"));
const STORED = fs
  .readdirSync(`${FIXTURE}/data`, { recursive: true })
  .map((name) => `data/${name}`)
  .filter((name) => fs.statSync(`${FIXTURE}/${name}`).isFile());
const storedCertificate = (pattern) => new X509Certificate(read(STORED.find((name) => pattern.test(name))));

const app = await webApp();
const signIn = await listen(
  http.createServer(({ headers }, response) =>
    response.writeHead(headers.cookie === "pass=1" ? 200 : 401, { "X-Team": "blue" }).end(),
  ),
);

/** As that release named the folder of a path's properties. */
function mirrorOf(data, folder) {
  const digestOf = (name) => createHash("sha256").update(name).digest("hex").slice(0, 16);
  return path.join(data, "properties", ...folder.split("/").filter(Boolean).map(digestOf));
}

/** Properties and the notes of uploads go by absolute paths. */
function relocate({ folder, data }) {
  fs.mkdirSync(path.dirname(mirrorOf(data, folder)), { recursive: true });
  fs.renameSync(mirrorOf(data, ORIGIN), mirrorOf(data, folder));
  for (const name of STORED.filter((name) => name.startsWith("data/uploads/"))) {
    fs.writeFileSync(`${folder}/${name}`, read(name).replaceAll(ORIGIN, folder));
  }
}

function release(site) {
  fs.cpSync(FIXTURE, site.folder, { recursive: true });
  relocate(site);
  const ports = { 8080: site.ports.open, 8443: site.ports.secure, 3000: app.port, 3001: signIn.port };
  return {
    env: clockAt(CLIENT.made),
    files: { "index.html": "home", "about.html": "about", "a.bak": "old", ".dot": "dot", "bare/a.txt": "a" },
    beside: {
      "config.json": read("config.json").replace(/\b\d{4}\b/g, (number) => ports[number] ?? number),
      "drop/": "",
    },
  };
}

onEachRuntime("release 0.2.0", (runtime) => {
  describe("keeps", needsFaketime, () => {
    const site = sharedSite(runtime, release);
    const at = (host, target = "/", options = {}) => site.request(target, { host, ...options });
    const status = async (...request) => (await at(...request)).status;
    const share = (target, options) => at("share.test", target, { auth: "ann:a", ...options });

    it("the date that it is given", async () => {
      const ms = Date.parse((await at("site.test")).headers.date) - Date.parse(CLIENT.made);
      assert.ok(ms > -2000 && ms < 120_000, `its clock is off by ${ms} ms`);
    });

    for (const file of ["config.json", "check-only.json"]) {
      it(`${file} valid`, async () => {
        const options = { cwd: site.folder, env: site.plan.env };
        const { status, stderr } = await cli(runtime, ["check", "--config", file, "--data", site.data], options);
        assert.deepEqual([status, stderr], [0, ""]);
      });
    }

    it("the effect of to, headers and request_headers", async () => {
      const { headers, json } = await at("app.test", "/a?b", { headers: { "X-Removed": "1" } });
      assert.deepEqual([json.url, headers["x-route"]], ["/a?b", "app"]);
      assert.deepEqual([json.headers["x-added"], json.headers["x-removed"]], ["yes", undefined]);
      assert.equal((await at("a.b.any.test")).json.port, app.port);
    });

    it("the effect of strip, and what an inner route inherits", async () => {
      const { headers, json } = await at("app.test", "/api/a?b");
      assert.deepEqual([json.url, json.headers["x-forwarded-prefix"]], ["/a?b", "/api"]);
      assert.deepEqual([json.headers["x-added"], headers["x-route"]], ["yes", undefined]);
    });

    it("the effect of redirect, status and respond", async () => {
      const [moved, found] = [await at("old.test", "/a?b"), await at("old.test", "/found/a")];
      assert.deepEqual([moved.status, moved.headers.location], [308, "https://site.test/new/a?b"]);
      assert.deepEqual([found.status, found.headers.location], [302, "/elsewhere/a"]);
      const gone = await at("gone.test");
      assert.deepEqual([gone.status, gone.text], [410, "gone"]);
    });

    it("the effect of root and files", async () => {
      const names = ["about.html", "about", ".dot", "a.bak", "bare/"];
      const below = (host, folder) => Promise.all(names.map((name) => status(host, folder + name)));
      assert.deepEqual(await below("site.test", "/"), [200, 200, 404, 200, 200]);
      assert.deepEqual(await below("docs.test", "/manual/"), [200, 404, 200, 404, 404]);
    });

    it("the effect of files.write and limits.upload_bytes", async () => {
      const put = (body, auth) => ({ method: "PUT", body, auth });
      const twice = async (host, auth) => [
        await status(host, "/new.txt", put("a", auth)),
        await status(host, "/new.txt", put("b", auth)),
        (await at(host, "/new.txt", { auth })).text,
      ];
      assert.deepEqual(await twice("share.test", "ann:a"), [201, 204, "b"]);
      assert.deepEqual(await twice("drop.test"), [201, 403, "a"]);
      assert.equal(await status("site.test", "/new.txt", put("a")), 403);
      assert.equal(await status("drop.test", "/large.txt", put("a".repeat(1001))), 413);
    });

    it("the effect of rate", async () => {
      const statuses = [];
      for (const rest of ["", "/a", "", "/free"]) statuses.push(await status("app.test", `/limited${rest}`));
      assert.deepEqual(statuses, [200, 200, 429, 200]);
    });

    it("the effect of allow_ip, and of an empty auth", async () => {
      const from = (localAddress) => status("app.test", "/near", { localAddress });
      assert.deepEqual([await from("127.0.0.9"), await from("127.0.0.1")], [200, 403]);
      assert.equal(await status("page.test", "/health"), 200);
    });

    it("the effect of forward, copy_headers and sign_in", async () => {
      const { json } = await at("forward.test", "/", { headers: { Cookie: "pass=1" } });
      assert.equal(json.headers["x-team"], "blue");
      assert.match(
        (await at("forward.test", "/", { headers: BROWSER })).headers.location,
        /^https:\/\/id\.test\/in\?rd=/,
      );
    });

    it("the effect of ban", async () => {
      const localAddress = "127.0.0.66";
      for (const auth of ["ann:b", "ann:c"]) assert.equal((await share("/", { auth, localAddress })).status, 401);
      await site.logs(/[Bb]anned.*127\.0\.0\.66|127\.0\.0\.66.*[Bb]anned/);
      await assert.rejects(at("site.test", "/", { localAddress }));
    });

    it("a route to an agent, which is away", async () => assert.equal(await status("home.test"), 502));

    it("its sign-in page", async () => {
      const visitor = new Visitor(site, "page.test", UNVERIFIED);
      const { headers } = await visitor.request("/", { headers: NAVIGATION });
      assert.equal(headers.location, `${SIGN_IN}?rd=%2F`);
      await visitor.signIn("ann", "a");
      assert.equal(await visitor.statusAt("/"), 200);
    });

    const withCookie = (Cookie) => at("page.test", "/", { ...UNVERIFIED, headers: { ...SCRIPT, Cookie } });

    it("a session open", async () => {
      assert.equal((await withCookie(CLIENT.cookies.signedIn)).json.headers["remote-user"], "ann");
    });

    it("a session that was signed out shut", async () => {
      assert.equal((await withCookie(CLIENT.cookies.signedOut)).status, 401);
    });

    it("its client certificate good", async () => {
      const identity = { pfx: fs.readFileSync(`${FIXTURE}/ann.p12`), passphrase: CLIENT.passphrase };
      assert.equal((await at("client.test", "/", { ...UNVERIFIED, ...identity })).json.headers["remote-user"], "ann");
      assert.equal(await status("client.test", "/", UNVERIFIED), 403);
    });

    it("its local certificate, and its root, which signs new names", async () => {
      assert.equal((await site.certificate("site.test")).fingerprint256, storedCertificate(/site_test/).fingerprint256);
      const leaf = await site.certificate("new.any.test");
      assert.ok(leaf.checkHost("new.any.test"));
      assert.ok(leaf.verify(storedCertificate(/\/ca\/root\.crt/).publicKey));
    });

    it("an unfinished upload, which resumes and ends whole", async () => {
      const tus = { "Tus-Resumable": "1.0.0" };
      const { status, headers } = await share(CLIENT.upload, { method: "HEAD", headers: tus });
      assert.deepEqual([status, headers["upload-offset"], headers["upload-length"]], [200, "12", "23"]);
      const patch = { ...tus, "Upload-Offset": "12", "Content-Type": "application/offset+octet-stream" };
      assert.equal((await share(CLIENT.upload, { method: "PATCH", headers: patch, body: "second half" })).status, 204);
      assert.equal((await share("/upload.txt")).text, "first half, second half");
      assert.deepEqual(
        fs.readdirSync(`${site.folder}/share`).filter((name) => name.endsWith(".part")),
        [],
      );
    });

    it("its WebDAV properties", async () => {
      const { status, text } = await share("/notes.txt", { method: "PROPFIND", headers: { Depth: "0" } });
      assert.equal(status, 207);
      assert.match(text, /colour [^>]*"urn:example:test"[^>]*>grün</);
    });

    it("its keys, certificates and records byte for byte", async () => {
      await site.stop("SIGTERM");
      for (const name of STORED.filter((name) => !/^data\/(uploads|properties)\//.test(name))) {
        assert.equal(read(name, site.folder), read(name), name);
      }
    });
  });
});
