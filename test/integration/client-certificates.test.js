import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import http2 from "node:http2";
import { describe, it } from "node:test";
import { hashSync } from "bcryptjs";
import {
  cli,
  echoApp,
  head,
  needsTool,
  onEachRuntime,
  runTool,
  sharedSite,
  startSite,
  tempFolder,
  until,
  webApp,
} from "../support/index.js";
import { Visitor } from "../support/visitor.js";

const needsOpenssl = needsTool("openssl", "apt-get install openssl");
const [app, echo] = [await webApp(), await echoApp()];
const folder = tempFolder({ "empty.cnf": "[req]\ndistinguished_name=none\n[none]\n" });
const read = (name) => fs.readFileSync(`${folder}/${name}`, "utf8");
const EC = ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"];
const AUTHORITY = ["basicConstraints=critical,CA:TRUE"];
const CLIENT = ["basicConstraints=CA:FALSE", "extendedKeyUsage=clientAuth"];

/** Name, issuer, extensions, key, subject. */
const CERTIFICATES = [
  ["root", undefined, AUTHORITY, ["rsa:2048"]],
  ["admins", undefined, ["basicConstraints=critical,CA:TRUE,pathlen:0"], ["ec", "-pkeyopt", "ec_paramgen_curve:P-384"]],
  ["middle", "root", AUTHORITY],
  ["ann", "root", CLIENT, ["rsa:2048"], "/O=Home/CN=Änn"],
  ["bo", "middle", CLIENT],
  ["admin", "admins", CLIENT],
  ["server", "root", ["extendedKeyUsage=serverAuth"]],
  ["byAnn", "ann", CLIENT],
  ["plain", "admins", []],
  ["byPlain", "plain", CLIENT],
  ["tooDeep", "admins", AUTHORITY],
  ["deep", "tooDeep", CLIENT],
  ["fakeRoot", undefined, AUTHORITY, ["rsa:2048"], "/CN=root"],
  ["forged", "fakeRoot", CLIENT],
];
for (const [name, issuer, extensions, key = EC, subject = `/CN=${name}`] of needsOpenssl.skip ? [] : CERTIFICATES) {
  const signer = issuer ? ["-CA", `${issuer}.crt`, "-CAkey", `${issuer}.key`] : [];
  const files = ["-config", "empty.cnf", "-keyout", `${name}.key`, "-out", `${name}.crt`];
  const args = ["req", "-x509", "-utf8", "-nodes", "-newkey", ...key, "-subj", subject, ...files, ...signer];
  const { status, stderr } = await runTool("openssl", [...args, ...extensions.flatMap((each) => ["-addext", each])], {
    cwd: folder,
  });
  assert.equal(status, 0, stderr);
}

const as = (name, ...chain) => ({
  key: read(`${name}.key`),
  cert: [name, ...chain].map((each) => read(`${each}.crt`)).join(""),
});
const CONFIG = {
  routes: {
    "app.test": { to: app.port, auth: { client_ca: `${folder}/root.crt` } },
    "app.test/admin": { auth: { client_ca: `${folder}/admins.crt` } },
    "app.test/both": { auth: { client_ca: `${folder}/root.crt`, users: { cy: hashSync("pass", 4) }, page: true } },
    "app.test/pinned": { auth: { client_ca: `${folder}/plain.crt` } },
    "app.test/open": { auth: {} },
    "app.test/echo": { to: echo.port },
  },
};

describe("with OpenSSL's certificates", needsOpenssl, () =>
  onEachRuntime("client_ca", (runtime) => {
    const site = sharedSite(runtime, { config: CONFIG });
    const ask = (target, options, to = site) => to.request(target, { host: "app.test", secure: true, ...options });
    const userAt = async (...args) => {
      const { status, text } = await ask(...args);
      return status === 200 ? Buffer.from(JSON.parse(text).headers["remote-user"] ?? "", "latin1").toString() : status;
    };

    for (const maxVersion of ["TLSv1.2", "TLSv1.3"])
      it(`admits each route's own certificates, and names their holders, in ${maxVersion}`, async () => {
        const cases = [
          ["/", as("ann"), "Änn"],
          ["/", as("bo", "middle"), "bo"],
          ["/admin", as("admin"), "admin"],
          ["/open", { headers: { "Remote-User": "root" } }, ""],
          ["/pinned", as("plain"), "plain"],
          ["/pinned", as("byPlain", "plain"), 403],
          ["/", {}, 403],
          ["/", as("admin"), 403],
          ["/admin", as("ann"), 403],
          ["/", as("bo"), 403],
          ["/", as("server"), 403],
          ["/", as("byAnn", "ann"), 403],
          ["/admin", as("deep", "tooDeep"), 403],
          ["/", as("forged", "fakeRoot"), 403],
        ];
        for (const [index, [target, options, wanted]] of cases.entries())
          assert.equal(await userAt(target, { ...options, maxVersion }), wanted, `case ${index}`);
      });

    it("asks on that domain only, and no other connection gets round it", async (t) => {
      const asks = async (name) =>
        /Acceptable client certificate CA names/.test(
          (
            await runTool("openssl", ["s_client", "-connect", `127.0.0.1:${site.ports.secure}`, "-servername", name], {
              input: "",
            })
          ).stdout,
        );
      assert.deepEqual([await asks("app.test"), await asks("site.test")], [true, false]);
      const elsewhere = { ...as("ann"), servername: "site.test", checkServerIdentity() {} };
      assert.equal(await userAt("/", elsewhere), 421);
      assert.equal(await userAt("/", { secure: false }), 308);
      for (const [options, wanted] of [
        [elsewhere, 421],
        [{ ...as("ann"), servername: "app.test" }, 200],
      ]) {
        const session = http2.connect(`https://127.0.0.1:${site.ports.secure}`, { ca: site.ca, ...options });
        t.after(() => session.destroy());
        assert.equal((await once(session.request({ ":authority": "app.test" }), "response"))[0][":status"], wanted);
      }
    });

    it("holds through the tunnel, as do a session and a ban on the visitor's own address", async (t) => {
      const token = "t".repeat(32);
      const agents = { agents: { home: { token } }, routes: { "app.test": "agent://home" } };
      const relay = await startSite(t, runtime, { config: { domain_local: ["127.0.0.1"], ...agents } });
      const tunnel = { to: `wss://127.0.0.1:${relay.ports.secure}`, name: "home", token, ca: relay.rootPath };
      const home = await startSite(t, runtime, { config: { ...CONFIG, tunnel, ban: { failures: 1, ignore: [] } } });
      await home.logs(/The tunnel .* is up/);
      const from = (last) =>
        new Visitor(relay, "app.test", { ca: home.ca, localAddress: `127.0.0.${last}`, ...as("ann") });
      assert.equal(await userAt("/", { ca: home.ca }, relay), 403);
      await from(2).signIn("cy", "wrong", "/both");
      await home.logs("Banned 127.0.0.2");
      await assert.rejects(from(2).request("/open"));
      const visitor = from(3);
      await visitor.signIn("cy", "pass", "/both");
      assert.equal((await visitor.request("/both")).json.headers["remote-user"], "cy");
    });

    it("holds for the sign-in page behind it", async () => {
      assert.equal((await new Visitor(site, "app.test").signIn("cy", "pass", "/both")).status, 403);
      const visitor = new Visitor(site, "app.test", as("ann"));
      await visitor.signIn("cy", "pass", "/both");
      assert.equal((await visitor.request("/both")).json.headers["remote-user"], "cy");
      assert.equal(await userAt("/both", { headers: { Cookie: visitor.cookie } }), 403);
    });

    it("takes what `certificate --client` issues, and lets go of a root that a reload removes", async (t) => {
      const own = await startSite(t, runtime, { config: CONFIG });
      const issue = (name) => cli(runtime, ["certificate", "--client", name, "--data", own.data], { cwd: own.folder });
      const [, passphrase] = /Password +(\S+)/.exec((await issue("#Dée, O=x")).stdout);
      const file = `${own.folder}/#Dée, O=x.p12`;
      const pfx = fs.readFileSync(file);
      assert.match((await issue("#Dée, O=x")).stderr, /exists\. Move it away/);
      assert.deepEqual([fs.readFileSync(file), fs.statSync(file).mode & 0o777], [pfx, 0o600]);
      assert.notEqual(fs.readFileSync(`${own.data}/client-ca/root.crt`, "utf8"), own.ca);
      const socket = await own
        .wire({ secure: true, host: "app.test", ...as("ann") })
        .send(head("GET /echo", "Host: app.test", "Connection: Upgrade", "Upgrade: echo"))
        .sees("hello;");
      await own.reconfigure(({ routes }) =>
        Object.assign(routes["app.test"].auth, { client_ca: "data/client-ca/root.crt" }),
      );
      await until("the end of the socket", () => socket.socket.destroyed);
      assert.deepEqual(
        [await userAt("/", { pfx, passphrase }, own), await userAt("/", as("ann"), own)],
        ["#Dée, O=x", 403],
      );
    });

    it(
      "issues a file that Chromium's and Firefox's key store imports",
      needsTool("pk12util", "apt-get install libnss3-tools"),
      async () => {
        const cwd = tempFolder({ "nss/": "" });
        const [, password] = /Password +(\S+)/.exec(
          (await cli(runtime, ["certificate", "--client", "ann", "--data", "data"], { cwd })).stdout,
        );
        await runTool("certutil", ["-d", "sql:nss", "-N", "--empty-password"], { cwd });
        assert.equal(
          (await runTool("pk12util", ["-d", "sql:nss", "-i", "ann.p12", "-W", password], { cwd })).status,
          0,
        );
        assert.match((await runTool("certutil", ["-d", "sql:nss", "-L"], { cwd })).stdout, /^ann +u,u,u/m);
      },
    );
  }),
);
