import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { RouteTable } from "../../../src/core/routing/route-table.ts";
import { failureOf, folder, loadObject, loadServer } from "./helpers.js";

const users = { ann: `$2b$04$${"a".repeat(53)}` };
const route = (value, key = "a.test") => ({ routes: { [key]: value } });

test("a server needs nothing but its routes", async () => {
  const { settings, warnings } = await loadObject({ files: route(8096) });
  const [{ title, ports }] = settings.servers;
  assert.deepEqual([title, ports, warnings], ["files", { open: 8080, secure: 8443 }, []]);
});

test("every short form of an app", async () => {
  const at = (kind, host, port) => ({ kind, host, port });
  for (const [to, ...targets] of [
    [3000, at("http", "", 3000)],
    ["3000", at("http", "", 3000)],
    [":3000", at("http", "", 3000)],
    ["nas.test:81", at("http", "nas.test", 81)],
    ["[::1]:81", at("http", "::1", 81)],
    [["", 3000], at("pair", "", 3000)],
    [["::1", 3000], at("pair", "::1", 3000)],
    [[3000, "3001"], at("http", "", 3000), at("http", "", 3001)],
    [["3000", "b.test:1"], at("http", "", 3000), at("http", "b.test", 1)],
  ]) {
    for (const value of [to, { to }])
      assert.deepEqual((await loadServer(route(value))).rules[0].handler.app.to, targets);
  }
});

test("a key has one spelling", async () => {
  for (const key of ["A.test/caf\u00e9/x", "a.test./caf%c3%a9//x/", "a.test/caf\u00e9/%78/*"]) {
    const [{ host, path }] = (await loadServer(route(1, key))).rules;
    assert.deepEqual([host, path], ["a.test", "/caf%C3%A9/x"]);
  }
});

test("a route inherits from those around it, and from the older keys", async () => {
  const server = await loadServer({
    redirect_domain: { "x.a.test": 1 },
    headers: { "*": { A: "all", B: "all" } },
    auth: { "*.a.test": { users } },
    routes: {
      "*.a.test": 2,
      "*.a.test/api": 3,
      "*.a.test/hook": { auth: {}, headers: { a: null } },
      "x.a.test/v2": { strip: true },
      "x.a.test/v2/other": 4,
      "y.a.test/own": 5,
    },
  });
  const table = new RouteTable(server);
  const summary = (host) =>
    table
      .get(host)
      .routes.map(({ path, handler, access, strip }) =>
        `${path} ${handler.app.to[0].port} ${access ? "guarded" : "open"} ${strip ?? ""}`.trim(),
      );
  assert.deepEqual(summary("x.a.test"), ["1 guarded", "/hook 1 open", "/v2 1 guarded /v2", "/v2/other 4 guarded"]);
  assert.deepEqual(summary("y.a.test"), ["2 guarded", "/api 3 guarded", "/hook 2 open", "/own 5 guarded"]);
  assert.deepEqual(Object.fromEntries(table.get("x.a.test").routes[1].headers.values), { a: null, B: "all" });
});

for (const [extra, expected] of [
  [{ redirect_domain: { "a.test/api": 3000 } }, /Move it to "routes"/],
  [{ redirect_domain: { "a.test": "https://b.test/new" } }, /"redirect"/],
  [{ redirect_domain: { "a.test": { redirect: "https://b.test" } } }, /Move this entry to "routes"/],
  [{ redirect_domain: { "a.test": { to: 1, cors: {} } } }, /Access-Control-Allow-Origin/],
  [{ cors: { "a.test": {} } }, /Access-Control-Allow-Origin/],
  [{ proxy: {} }, /"routes": \{ "app.test": 3000/],
  [{ reverse_proxy: {} }, /"routes": \{ "app.test": 3000/],
  [{ root: "www" }, /"routes".*"root"/],
  [route("~/www"), /"root": FOLDER/],
  [route({ proxy: 1 }), /Did you mean "to"/],
  [route(1, "/api"), /names no host.*localhost\/api/],
  [route(1, "a.test/_portico/x"), /own paths/],
  [route(1, "a.test/a/../b"), /step/],
  [route(8080), /loop/],
  [route({ to: 1, redirect: "/a" }), /one handler/],
  [route({ php: 9000 }), /needs "root"/],
  [route({ root: ".", php: "http://a.test" }), /FastCGI/],
  [route({ redirect: "b.test" }), /neither a URL nor a path/],
  [route({ redirect: "https://b.test{uri}" }), /placeholder/],
  [route({ redirect: "/", status: 200 }), /301, 302, 307 or 308/],
  [route({ redirect: "/old/new" }, "a.test/old"), /loop/],
  [route({ respond: { status: 204, body: "x" } }), /has no body/],
  [route({ to: 1, request_headers: { Host: null } }), /not a host/],
  [route({ to: 1, when: [{ path: "*.css" }] }), /write "\/\*\*\/\*\.css"/],
  [route({ to: 1, when: [{ path: "^/a$" }] }), /not a plain glob/],
  [route({ to: 1, when: [{ path: "/a", auth: {} }] }), /A case can't have "auth"/],
  [route({ to: 1, when: [{ path: "/**", redirect: "/a" }] }), /would loop/],
  [route({ to: 1, when: [{ method: "PUT", to: "tls://b.test" }] }), /can't have a case/],
  [route({ root: ".", when: [{ method: "PUT", files: { write: true } }] }), /anyone on the network could write/],
  [route({ root: ".", to: 1, php: 2 }), /not to both/],
  [route({ to: 1, auth: { bypass_ip: ["192.0.2.1"] } }), /everyone would get in/],
  [route({ to: 1, auth: { sign_in: "/in" } }), /needs "forward"/],
  [route("tls://b.test", "a.test/b"), /can't have a path/],
  [{ routes: { "a.test": "tls://b.test", "a.test/b": { auth: { users } } } }, /can't apply/],
  [{ routes: { "a.test/b": 1, "a.test/b/": 2 } }, /duplicate key/],
  [{ auth: { "a.test": { users } }, ...route({ to: 1, auth: {} }) }, /Keep one/],
]) {
  test(`error: ${JSON.stringify(extra)}`, async () =>
    assert.match((await failureOf(loadServer(extra))).message, expected));
}

fs.mkdirSync(`${folder}/wiki`);
fs.writeFileSync(`${folder}/wiki/index.php`, "");

for (const [extra, expected] of [
  [{ ...route(1), headers: { "a.test": { Host: "localhost" } } }, /"request_headers"/],
  [{ ...route(1), cors: { origins: ["*"] } }, /no app is affected/],
  [{ domain_local: ["a.test"], redirect_domain: { "www.a.test": "https://a.test" } }, /For a redirect/],
  [
    route({ to: 1, request_headers: { "X-Real-IP": "{remote_host}" } }),
    /\{remote_host\} would be sent.*Remove "X-Real-IP"/,
  ],
  [route({ to: 1, request_headers: { "X-Scheme": "$scheme" } }), /\$scheme would be sent/],
  [route({ to: 1, when: [{ path: "/b/*" }] }, "a.test/a"), /write "\/a\/b\/\*"/],
  [route({ headers: { A: "b" } }, "a.test/x"), /nothing routes "a.test"/],
  [route({ root: ".", strip: true }, "a.test/x"), /only an app/],
  [route({ root: "wiki" }), /index\.php.*"php"/],
  [{ path: { web_root: "wiki" } }, /index\.php.*"php"/],
]) {
  test(`warning: ${JSON.stringify(extra)}`, async () =>
    assert.match((await loadServer(extra)).warnings.join("\n"), expected));
}
