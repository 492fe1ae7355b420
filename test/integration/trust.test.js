import assert from "node:assert/strict";
import fs from "node:fs";
import { it, test } from "node:test";
import { files } from "../../src/adapters/node/files.ts";
import { nssStores, systemStore } from "../../src/cli/trust/stores.ts";
import { issueLeaf } from "../../src/core/certificates/issue.ts";
import { openRoot } from "../../src/core/certificates/root.ts";
import { leafValidity } from "../../src/core/certificates/validity.ts";
import { DataFolder } from "../../src/core/storage/data-folder.ts";
import {
  cli,
  needsBrowser,
  needsTool,
  onEachRuntime,
  openBrowser,
  runTool,
  startSite,
  tempFolder,
} from "../support/index.js";

const onDebian = fs.existsSync("/usr/local/share/ca-certificates") ? {} : { skip: "expects Debian's store" };

/** A PATH whose only programs note how they were called, so that the machine's own store is out of reach. */
function standIns(...names) {
  const folder = tempFolder();
  for (const name of [...names, "sudo"])
    fs.writeFileSync(`${folder}/${name}`, `#!/bin/sh\necho "${name} $*" >> "${folder}/calls"\n`, { mode: 0o755 });
  return { folder, calls: () => fs.readFileSync(`${folder}/calls`, "utf8").replaceAll("sudo ", "") };
}

onEachRuntime("trust", (runtime) => {
  it("--dry-run prints the steps, and writes nothing", onDebian, async () => {
    const { status, stdout, home } = await cli(runtime, ["trust", "--dry-run"], { env: { PATH: tempFolder() } });
    assert.deepEqual([status, fs.readdirSync(home)], [0, []]);
    assert.match(stdout, /install -m 644 .*root\.crt .*update-ca-certificates.*certutil .* -A -t C,, /s);
  });

  it("runs the system's tools, undoes that, and names a tool that is missing", onDebian, async () => {
    const tools = standIns("install", "rm", "update-ca-certificates", "mkdir");
    const env = { PATH: tools.folder, PORTICO_DATA: `${tempFolder()}/it's data` };
    const added = await cli(runtime, ["trust"], { env });
    assert.deepEqual([added.status, /certutil is not installed.*libnss3-tools/.test(added.stderr)], [1, true]);
    assert.equal((await cli(runtime, ["trust", "--uninstall", "--store", "system"], { env })).status, 0);
    assert.match(
      tools.calls(),
      /^install -m 644 .*it's data\/ca\/root\.crt (\S+\.crt)\nupdate-ca-certificates ?\nmkdir .*\nrm -f \1\nupdate-ca-certificates --fresh\n$/,
    );
  });

  it("a constrained root serves its names, and a name outside is an error", async (t) => {
    const data = tempFolder();
    const made = await cli(runtime, ["certificate", "--data", data, "--constrain", ".lan, *.TEST,127.0.0.9/8"]);
    assert.match(made.stdout, /only lan, test, 127\.0\.0\.0\/8\.\n\nName.*\n127\.0\.0\.1 .*\n$/);
    const site = await startSite(t, runtime, { args: ["--data", data] });
    assert.equal(
      (await site.request("/", { port: site.ports.secure, ca: fs.readFileSync(`${data}/ca/root.crt`) })).text,
      "home",
    );

    const outside = {
      server_name: "x",
      bind: "127.0.0.1",
      ports: { open: 0, secure: 0 },
      domain_local: ["a.lan", "xlan", "::1"],
    };
    const cwd = tempFolder({ "config.json": JSON.stringify({ outside }) });
    for (const command of ["check", "serve", "certificate"]) {
      const { status, stderr } = await cli(runtime, [command, "--data", data], { cwd });
      assert.deepEqual(
        [status, /has "xlan", "::1", but the root .* is constrained to lan/.test(stderr)],
        [2, true],
        command,
      );
    }
    const again = (list) => cli(runtime, ["certificate", "--data", data, "--constrain", list]);
    assert.equal((await again("127.0.0.0/8,test,lan")).status, 0);
    assert.match((await again(".home")).stderr, /exists, and signs for only lan/);
    assert.match((await again("a b")).stderr, /--constrain has "a b"/);
  });

  if (runtime !== "binary") return;

  it("makes no root whose constraints leave out a configured name", async () => {
    const site = { server_name: "x", ports: { open: 1, secure: 2 }, domain_local: ["a.lan", "b.test"] };
    const cwd = tempFolder({ "config.json": JSON.stringify({ site }) });
    const constrain = (list) => cli(runtime, ["certificate", "--data", "data", "--constrain", list], { cwd });
    assert.match((await constrain(".lan")).stderr, /has "b\.test", but the root would be constrained to lan/);
    assert.match((await constrain(".lan,.test,.invalid")).stderr, /--constrain has "\.invalid"/);
    assert.equal((await constrain(".lan,.test")).status, 0);
  });

  const asRoot = process.getuid?.() === 0 ? {} : { skip: "only root can be under sudo" };
  it("under sudo, it leaves the browsers alone and makes no keys", asRoot, async () => {
    const data = tempFolder();
    const env = { PATH: tempFolder(), SUDO_USER: "ann" };
    const trust = (...args) => cli(runtime, ["trust", "--data", data, ...args], { env });
    assert.match((await trust()).stderr, /Under sudo.*--store system/);
    assert.match((await trust("--store", "system")).stderr, /There is no root/);
    assert.deepEqual(fs.readdirSync(data), []);
  });

  it("has Chromium accept a constrained root, until it is uninstalled", needsBrowser(), async (t) => {
    const env = { HOME: tempFolder(), PORTICO_DATA: tempFolder() };
    const portico = async (...args) => assert.equal((await cli(runtime, args, { env })).status, 0);
    await portico("certificate", "--constrain", ".test");
    const site = await startSite(t, runtime, { args: ["--data", env.PORTICO_DATA] });
    const visit = async () =>
      (await openBrowser(t, { home: env.HOME })).goto(`https://site.test:${site.ports.secure}/`);
    for (let twice = 0; twice < 2; twice++) await portico("trust", "--store", "nss");
    assert.equal(await (await visit()).text(), "home");
    for (let twice = 0; twice < 2; twice++) await portico("trust", "--store", "nss", "--uninstall");
    await assert.rejects(visit(), /ERR_CERT_AUTHORITY_INVALID/);
  });
});

test(
  "what a constrained root's key signs outside is refused",
  needsTool("openssl", "apt-get install openssl"),
  async () => {
    for (const [constraints, inside, outside] of [
      [["lan"], ["lan", "a.b.lan"], ["a.test", "xlan", "127.0.0.1", "::1"]],
      [
        ["10.0.0.0/8", "fd00::/8"],
        ["10.1.2.3", "fd00::1"],
        ["a.lan", "11.0.0.1", "fe00::1"],
      ],
      [["10.1.2.3/32"], ["10.1.2.3"], ["10.1.2.4", "::1"]],
    ]) {
      const folder = tempFolder();
      const root = await openRoot(await DataFolder.open(files, folder), Date.now(), constraints);
      for (const name of [...inside, ...outside]) {
        const input = (await issueLeaf(root, name, leafValidity(Date.now()))).cert;
        const { stdout, stderr } = await runTool(
          "openssl",
          ["verify", "-x509_strict", "-CAfile", `${folder}/ca/root.crt`],
          { input },
        );
        assert.match(stdout + stderr, inside.includes(name) ? /OK/ : /subtree violation/, name);
      }
    }
  },
);

test("the steps for other systems, and for Firefox", () => {
  const root = { path: "/r.crt", thumbprint: "ab".repeat(20) };
  const machine = (platform, ...present) => ({
    platform,
    home: "/h",
    exists: (path) => present.includes(path),
    list: (folder) => (/\.mozilla|Profiles/.test(folder) ? ["a.default", "Crash Reports"] : []),
  });
  const lines = ({ install, uninstall }) =>
    [...install, ...uninstall].map(({ command }) => command.join(" ")).join("\n");
  assert.match(
    lines(systemStore(machine("win32"), root)),
    /^certutil -user -addstore Root \/r\.crt\n.*-delstore Root (ab){20}$/,
  );
  assert.match(
    lines(systemStore(machine("darwin"), root)),
    /^security add-trusted-cert .*\n.*remove-trusted-cert.*\n.*-Z (ab){20}/,
  );
  assert.match(
    lines(systemStore(machine("linux", "/etc/pki/ca-trust/source/anchors"), root)),
    /update-ca-trust extract$/,
  );
  assert.equal(systemStore(machine("linux"), root), undefined);
  const databases = ["/h/.local/share/pki/nssdb", "/h/.mozilla/firefox/a.default"];
  assert.deepEqual(
    nssStores(machine("linux", ...databases.map((folder) => `${folder}/cert9.db`)), root).map(({ title }) => title),
    databases.map((folder) => `the NSS store ${folder}`),
  );
  assert.deepEqual(nssStores(machine("win32"), root), []);
});
