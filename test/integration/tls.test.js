import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { Duplex } from "node:stream";
import { it } from "node:test";
import tls from "node:tls";
import {
  cli,
  echoApp,
  head,
  needsBrowser,
  needsTool,
  newIdentity,
  onEachRuntime,
  openBrowser,
  sharedSite,
  sleep,
  startSite,
  tempFolder,
  webApp,
} from "../support/index.js";

const identity = await newIdentity("localhost", "127.0.0.1", "through.test");
const stranger = await newIdentity("stranger.test");
const [plain, secure, misnamed] = [await webApp(), await webApp({ identity }), await webApp({ identity: stranger })];
const [echo, secureEcho] = [await echoApp(), await echoApp({ identity })];
const DAY_MS = 86_400_000;
const upgrade = head("GET /", "Host: echo.test", "Connection: Upgrade", "Upgrade: echo");
const echoes = { "echo.test": ["", echo.port], "echo.test.secure": ["", secureEcho.port] };

/** The first bytes that a real client sends for the name. */
function clientHello(servername) {
  return new Promise((resolve) => {
    tls.connect({ servername, socket: new Duplex({ read() {}, write: (bytes) => resolve(bytes) }) });
  });
}

onEachRuntime("TLS", (runtime) => {
  const site = sharedSite(runtime, {
    config: {
      domain_local: ["site.test", "second.test", "bad.test", "127.0.0.1"],
      block_list: { host: ["bad.test"] },
      redirect_domain: {
        ...echoes,
        "both.test": ["", plain.port],
        "both.test.secure": ["", secure.port],
        "plain.test": ["", plain.port],
        "pair.test": ["", misnamed.port],
        "*.wild.test": `http://127.0.0.1:${plain.port}`,
        "trusted.test": { to: [`https://localhost:${secure.port}`], ca: "app.pem" },
        "address.test": { to: [`https://127.0.0.1:${secure.port}`], ca: "app.pem" },
        "untrusted.test": `https://localhost:${secure.port}`,
        "unchecked.test": { to: [`https://localhost:${secure.port}`], verify: false },
        "misnamed.test": { to: [`https://localhost:${misnamed.port}`], ca: "stranger.pem" },
        "misaddressed.test": { to: [`https://127.0.0.1:${misnamed.port}`], ca: "stranger.pem" },
        "downgrade.test": `https://127.0.0.1:${plain.port}`,
        "through.test": `tls://127.0.0.1:${secure.port}`,
      },
    },
    beside: { "app.pem": identity.ca, "stranger.pem": stranger.ca },
  });
  const ask = (host, options) => site.request("/", { host, secure: true, ...options });

  async function handshake(options) {
    const socket = site.wire({ secure: true, ...options }).socket.ref();
    await once(socket, "secureConnect", { signal: AbortSignal.timeout(10_000) });
    const result = {
      certificate: socket.getPeerX509Certificate(),
      version: socket.getProtocol(),
      alpn: socket.alpnProtocol,
    };
    socket.destroy();
    return result;
  }

  it("each name, wildcard and address verifies against the root", async () => {
    for (const host of ["site.test", "SECOND.test", "127.0.0.1", "a.wild.test"])
      assert.equal((await ask(host)).status, 200, host);
  });

  it("an unlisted or blocked name gets no byte of a handshake", async () => {
    for (const servername of ["other.test", "bad.test", "both.test.secure"]) {
      const wire = site.wire({ port: site.ports.secure }).send(await clientHello(servername));
      assert.equal((await wire.closes()).text, "", servername);
    }
    await site.logs("other.test");
  });

  it("a listed name does not open the way for an unlisted Host", async () => {
    assert.equal((await site.wire({ secure: true }).send(head("GET /", "Host: bad.test")).closes()).text, "");
  });

  it("reads a ClientHello that comes in pieces", async () => {
    const [hello, wire] = [await clientHello("site.test"), site.wire({ port: site.ports.secure })];
    for (const [from, to] of [[0, 1], [1, 4], [4, 60], [60]]) {
      wire.send(hello.subarray(from, to));
      await sleep(10);
    }
    await wire.sees(/^\x16\x03\x03..\x02/s);
  });

  it("speaks TLS 1.2 and 1.3 only", async () => {
    for (const version of ["TLSv1.2", "TLSv1.3"]) {
      const agreed = await handshake({ minVersion: version, maxVersion: version, ALPNProtocols: ["http/1.1"] });
      assert.deepEqual([agreed.version, agreed.alpn], [version, "http/1.1"]);
    }
    const old = { minVersion: "TLSv1", maxVersion: "TLSv1.1", ciphers: "DEFAULT@SECLEVEL=0" };
    await assert.rejects(handshake(old), { code: /ALERT|ECONNRESET/ });
  });

  it("a broken handshake closes that connection only", async () => {
    await site.wire({ port: site.ports.secure }).send("\x16\x03\x01\x00\x08nonsense").closes();
    await assert.rejects(ask("site.test", { ca: stranger.ca }), { code: /CERT|VERIFY/ });
    assert.equal((await ask("site.test")).text, "home");
  });

  it("a certificate meets Apple's rules", async () => {
    const { certificate } = await handshake();
    assert.ok(Date.parse(certificate.validTo) - Date.parse(certificate.validFrom) <= 825 * DAY_MS);
    assert.ok(certificate.keyUsage.includes("1.3.6.1.5.5.7.3.1"), "serverAuth");
    assert.equal(certificate.checkHost("site.test", { subject: "never" }), "site.test");
    assert.equal(certificate.ca, false);
  });

  it("the chain passes openssl -x509_strict", needsTool("openssl", "apt-get install openssl"), async () => {
    const input = (await handshake()).certificate.toString();
    const args = ["verify", "-x509_strict", "-purpose", "sslserver", "-CAfile", site.rootPath];
    assert.match(execFileSync("openssl", args, { input, encoding: "utf8" }), /OK/);
  });

  it("Chromium accepts the chain of a root that it trusts, and no other", needsBrowser(), async (t) => {
    const page = await openBrowser(t, { trust: [site.rootPath] });
    for (const host of ["site.test", "127.0.0.1", "a.wild.test"]) {
      assert.equal((await page.goto(`https://${host}:${site.ports.secure}/`)).status(), 200, host);
    }
    await assert.rejects(page.goto(`https://through.test:${site.ports.secure}/`), /ERR_CERT_AUTHORITY_INVALID/);
  });

  it("keys are PEM that only their owner can read", async () => {
    await ask("site.test");
    const files = fs.readdirSync(site.data, { recursive: true }).map((name) => `${site.data}/${name}`);
    const keys = files.filter(
      (file) => /\.(key|pem)$/.test(file) && fs.readFileSync(file, "utf8").includes("PRIVATE KEY-----"),
    );
    assert.ok(keys.length > 0);
    for (const file of keys) assert.equal(fs.statSync(file).mode & 0o777, 0o600, file);
  });

  for (const [title, host, overTls, app] of [
    ["a plain client goes to the plain entry", "both.test", false, plain],
    ["a TLS client goes to the .secure entry", "both.test", true, secure],
    ["[host, port] follows a TLS client, unverified", "pair.test", true, misnamed],
    ["a local app that speaks plain HTTP is reached that way", "plain.test", true, plain],
    ["an http:// URL stays plain", "a.wild.test", true, plain],
    ["an https:// name is verified with ca", "trusted.test", false, secure],
    ["an https:// address is verified with ca", "address.test", true, secure],
    ["verify: false takes any certificate", "unchecked.test", true, secure],
  ]) {
    it(title, async () => {
      // The second request finds a pooled connection.
      for (const body of ["first", "second"]) {
        const { port, length, headers } = (await ask(host, { secure: overTls, method: "POST", body })).json;
        assert.deepEqual(
          [port, length, headers["x-forwarded-proto"]],
          [app.port, body.length, overTls ? "https" : "http"],
        );
      }
    });
  }

  for (const name of ["untrusted", "misnamed", "misaddressed", "downgrade"]) {
    it(`an https:// app that fails verification gives 502: ${name}`, async () => {
      assert.equal((await ask("unchecked.test")).status, 200);
      assert.equal((await ask(`${name}.test`)).status, 502);
    });
  }

  it("tls:// passes the handshake through unopened", async () => {
    const { port, headers } = (await ask("through.test", { ca: identity.ca })).json;
    assert.deepEqual([port, headers["x-forwarded-for"]], [secure.port, undefined]);
  });

  it("equal ports make one port for HTTP, WS, HTTPS and WSS", async (t) => {
    const one = await startSite(t, runtime, ({ ports }) => ({
      config: { ports: { open: ports.open, secure: ports.open }, redirect_domain: echoes },
    }));
    for (const secure of [false, true]) {
      assert.equal((await one.request("/", { secure })).text, "home");
      const wire = await one.wire({ secure, host: "echo.test" }).send(upgrade).sees("hello;");
      await wire.send("ping").sees("hello;ping");
    }
  });

  it("the root outlives a restart, and a damaged one is an error that changes nothing", async (t) => {
    const own = await startSite(t, runtime);
    const { ca } = own;
    await own.stop();
    await own.start();
    assert.equal((await own.request("/", { secure: true, ca })).text, "home");
    await own.stop();
    fs.writeFileSync(own.rootPath, ca.slice(0, 200));
    const { status, output } = await cli(runtime, ["--data", own.data], { cwd: own.folder });
    assert.equal(status, 1, output);
    assert.match(output, /root\.crt/);
    assert.equal(own.ca, ca.slice(0, 200));
  });

  it("portico certificate issues ahead of time, with names, paths and expiry", async () => {
    const data = tempFolder();
    const { status, stdout, output } = await cli(runtime, ["certificate", "--data", data], { cwd: site.folder });
    assert.equal(status, 0, output);
    assert.ok(stdout.includes(`${data}/ca/root.crt`), stdout);
    for (const name of ["site.test", "plain.test", "127.0.0.1"]) {
      const line = stdout.split("\n").find((line) => line.startsWith(name)) ?? "";
      assert.ok(Date.parse(line.match(/\d{4}-\d\d-\d\d/)) > Date.now(), stdout);
      assert.ok(fs.existsSync(line.slice(line.indexOf(data))), line);
    }
  });
});
