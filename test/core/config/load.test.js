import assert from "node:assert/strict";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { test } from "node:test";
import { classic, failureOf, folder, loadObject, loadServer, server } from "./helpers.js";

const proxy = (app) => ({ redirect_domain: { "app.test": app } });
const rewrite = (rules) => ({ redirect_internal: { localhost: rules } });

test("the inherited keys resolve, with warnings for a missing folder and an unrouted rule", async () => {
  const { settings, warnings } = await loadObject(classic);
  const [lab] = settings.servers;
  const pair = (port) => ({ to: [{ kind: "pair", host: "", port }], verify: false, ca: undefined, health: undefined });
  const { host, handler, secureHandler } = lab.rules.at(-1);
  assert.deepEqual([host, handler.app, secureHandler.app], ["tv.test", pair(3002), pair(3003)]);
  assert.deepEqual([lab.webRoot, lab.webRootIsDefault], [path.join(folder, "lib/assets/lab"), true]);
  assert.equal(lab.storage, path.join(folder, "uploads"));
  assert.equal(lab.commands.POST, "~/bin/post.sh");
  assert.equal(lab.rewrites.get("docs.test").get("/"), "/docs/");
  assert.equal(warnings.length, 2);
  assert.match(warnings.join("\n"), /uploads" does not exist.*\n.*nothing routes "dns.test"/);
});

test("absent, null and empty values mean the default", async () => {
  const home = await loadServer({ bind: "", files: null, http: { put: " " } });
  assert.deepEqual([home.bind, home.machineIsLocal, home.commands, home.warnings], [undefined, true, {}, []]);
  assert.deepEqual(home.files, {
    listing: undefined,
    cleanUrls: undefined,
    dotfiles: false,
    followSymlinks: false,
    hide: [],
    fallback: undefined,
    write: false,
    readOnly: [],
    trash: undefined,
    uploadFolders: [],
  });
  assert.equal(home.limits.headBytes, 65536);
});

test("values are brought to their normal form", async () => {
  const home = await loadServer({
    ports: { open: " 80 ", secure: "80" },
    bind: ["[::1]", "localhost", "127.0.0.1"],
    domain_local: [" WWW.Test. ", "www.test", "*.Bücher.test", "[2001:DB8:0::1]", "localhost\u200b"],
    files: { listing: "False" },
    limits: { head_seconds: "0.5" },
    path: { web_root: "~" },
    block_list: { referrer: ["Spam.test", "https://ads.test:8/é/*"] },
    ...rewrite({ "/é b/*": "caf%c3%a9/100%", "*": "/" }),
  });
  assert.deepEqual(home.ports, { open: 80, secure: 80 });
  assert.deepEqual(home.bind, ["::1", "127.0.0.1"]);
  assert.deepEqual(
    home.rules.filter(({ at }) => at[1] === "domain_local").map(({ host }) => host),
    ["www.test", "*.xn--bcher-kva.test", "2001:db8::1", "localhost"],
  );
  assert.deepEqual([home.files.listing, home.limits.headSeconds, home.webRoot], [false, 0.5, os.homedir()]);
  assert.deepEqual(home.block.referrers, [
    { host: "spam.test", path: "" },
    { host: "ads.test", path: "/%C3%A9/" },
  ]);
  assert.deepEqual(Object.fromEntries(home.rewrites.get("localhost")), {
    "/%C3%A9%20b/*": "/caf%C3%A9/100%25",
    "/*": "/",
  });
});

test("no server name leads out of lib/assets", async () => {
  for (const name of ["..", ".", "", "../../x"]) {
    const { settings } = await loadObject({ [name]: server() });
    assert.equal(path.dirname(settings.servers[0].webRoot), path.join(folder, "lib/assets"));
  }
});

test("every form of an app", async () => {
  const pem = "-----BEGIN CERTIFICATE-----\nAA==\n-----END CERTIFICATE-----\n";
  fs.writeFileSync(path.join(folder, "ca.pem"), pem);
  const nas = { kind: "https", host: "nas.test", port: 443 };
  for (const [app, target, verify = false, ca] of [
    [["[::1]", "81"], { kind: "pair", host: "::1", port: 81 }],
    ["HTTP://[::1]/", { kind: "http", host: "::1", port: 80 }],
    ["tls://nas.test:8443", { kind: "tls", host: "nas.test", port: 8443 }],
    ["unix:app.sock", { kind: "unix", path: path.join(folder, "app.sock") }],
    ["unix:///run/app.sock", { kind: "unix", path: path.resolve("/run/app.sock") }],
    ["https://NAS.test", nas, true],
    [{ to: ["https://nas.test"], verify: false }, nas],
    [{ to: "https://nas.test", ca: "ca.pem" }, nas, true, pem],
  ]) {
    const { rules, warnings } = await loadServer(proxy(app));
    assert.deepEqual([rules[0].handler.app, warnings], [{ to: [target], verify, ca, health: undefined }, []]);
  }
});

for (const [extra, expected] of [
  [{ ports: { open: 80 } }, /home\.ports\.secure: .*missing/],
  [{ ports: { open: 65536, secure: 1 } }, /0 to 65535/],
  [{ ports: { open: "1.000", secure: 1 } }, /not a port/],
  [{ redirect_domains: {} }, /Did you mean "redirect_domain"/],
  [{ bnid: "::1" }, /Did you mean "bind"/],
  [{ webRoot: "x" }, /"web_root" inside "path"/],
  [{ "\u001b[2J\u009b": 1 }, /\\u001b\[2J\\u009b/],
  [{ tls: { acme: { domains: ["*.a.test"] } } }, /wildcard.*dns_command/],
  [{ tls: { acme: { domains: ["127.0.0.1"] } } }, /is an address/],
  [{ tls: { acme: { domains: ["a.test"], directory: "http://ca.test/" } } }, /not an https/],
  [{ tls: { acme: { domains: ["a.test"], email: "a@b.test, c@d.test" } } }, /not one email/],
  [{ files: [] }, /Write an object/],
  [{ files: { listing: "maybe" } }, /true or false/],
  [{ limits: { idle_seconds: 0 } }, /seconds/],
  [{ bind: [] }, /empty/],
  [{ bind: "127.0.0.1:80" }, /not an IP address/],
  [{ domain_local: ["a.test, b.test"] }, /entry of its own/],
  [{ domain_local: ["192.168.1.300"] }, /not a domain/],
  [{ domain_local: ["a.test/docs"] }, /more than a domain/],
  [{ block_list: { ip: ["10.0.0.0/33"] } }, /CIDR/],
  [{ path: { web_root: "~other/www" } }, /your own home/],
  [rewrite({ "/a*/b": "/" }), /"\*"/],
  [rewrite({ "/": "https://a.test/" }), /is a URL/],
  [rewrite({ "/": "/../x" }), /step/],
  [proxy(true), /\["host", port\]/],
  [proxy([3000, ""]), /a host and a port/],
  [proxy(["", 0]), /1 to 65535/],
  [proxy("localhost"), /not the URL/],
  [proxy("http://a.test/admin"), /has a path/],
  [proxy("http://me:secret@a.test"), /: the URL has a user name/],
  [proxy({ to: ["http://a.test", "tls://b.test"] }), /mixed/],
  [proxy({ to: "https://a.test", verfy: false }), /Did you mean "verify"/],
  [proxy({ to: "https://a.test", ca: "none.pem" }), /does not exist/],
  [proxy(["", 8080]), /loop/],
  [proxy("https://localhost:8443"), /loop/],
]) {
  test(`error: ${JSON.stringify(extra)}`, async () => {
    const { problems, message } = await failureOf(loadServer(extra));
    assert.match(message, expected);
    assert.equal(problems.length, 1);
  });
}

for (const [extra, expected] of [
  [{ domain_local: ["https://a.test:8443/"] }, /Write "a.test"/],
  [{ domain_local: ["a.test", ""] }, /empty entry/],
  [{ domain_local: [] }, /every request is dropped/],
  [{ domain_local: ["App.test"], ...proxy(["", 81]) }, /proxy wins/],
  [{ domain_local: ["a.test"], block_list: { host: ["*.test"] } }, /routed but blocked/],
  [{ path: { web_root: "$HOME/www" } }, /not expanded/],
  [proxy(["nas.test", 443]), /not verified/],
  [proxy({ to: "http://nas.test", verify: true }), /no effect/],
]) {
  test(`warning: ${JSON.stringify(extra)}`, async () => {
    const { warnings } = await loadServer(extra);
    assert.equal(warnings.length, 1);
    assert.match(warnings[0], expected);
  });
}

test("wildcards count as routing a rule, and another address may reuse the server's port", async () => {
  const { warnings } = await loadServer({
    bind: "127.0.0.2",
    domain_local: ["*.a.test"],
    redirect_internal: { "x.a.test": {}, "*.test": {} },
    ...proxy(["", 8080]),
  });
  assert.deepEqual(warnings, []);
});

test("servers share a port only on disjoint addresses, or if it is 0", async () => {
  const both = (first, second) => loadObject({ a: server(first), b: server(second) });
  for (const bind of [undefined, "::", "0.0.0.0", ["::1", "127.0.0.1"]]) {
    assert.match((await failureOf(both({ bind }, { bind: "127.0.0.1" }))).message, /"a" and "b" both use port 8080/);
  }
  assert.equal((await both({ bind: "0.0.0.0" }, { bind: "::1" })).settings.servers.length, 2);
  const ports = { open: 0, secure: 0 };
  assert.deepEqual((await both({ ports }, { ports })).warnings, []);
});
