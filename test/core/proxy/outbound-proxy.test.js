import assert from "node:assert/strict";
import { test } from "node:test";
import { proxyFor } from "../../../src/core/proxy/outbound-proxy.ts";

const choose = (variables, host = "a.example.test") =>
  proxyFor({ variable: (name) => variables[name] }, { host, port: 443 });

test("HTTPS_PROXY is a URL or a host, and the lower-case variable comes first", () => {
  const plain = { host: "p.test", port: 3128, secure: false, authorization: undefined };
  assert.deepEqual(choose({ HTTPS_PROXY: "p.test:3128" }), plain);
  assert.deepEqual(choose({ https_proxy: "http://p.test:3128/", HTTPS_PROXY: "other.test" }), plain);
  assert.deepEqual(choose({ https_proxy: "", HTTPS_PROXY: "https://j%C3%B6:100%@[::1]" }), {
    ...{ host: "::1", port: 443, secure: true },
    authorization: `Basic ${Buffer.from("jö:100%").toString("base64")}`,
  });
  assert.equal(choose({ HTTP_PROXY: "p.test" }), undefined);
  for (const HTTPS_PROXY of ["socks5://p.test", "http://", "http://ann:12/secret@p.test"])
    assert.throws(() => choose({ HTTPS_PROXY }), /^Error: HTTPS_PROXY is not a URL like \S+ or \S+$/);
});

test("NO_PROXY and loopback go direct", () => {
  const isDirect = (NO_PROXY, host) => choose({ HTTPS_PROXY: "p.test", NO_PROXY }, host) === undefined;
  for (const list of [
    "*",
    "example.test",
    ".example.test",
    "*.example.test",
    "x.test, A.Example.test",
    "example.test:443",
  ])
    assert.ok(isDirect(list), list);
  for (const list of ["", ",", ".", "ample.test", "b.a.example.test", "example.test:8443", "10.0.0.0/8"])
    assert.ok(!isDirect(list), list);
  for (const host of ["localhost", "a.localhost", "127.0.0.9", "::1"]) assert.ok(isDirect("", host), host);
  assert.ok(
    isDirect("10.0.0.0/8", "10.1.2.3") && isDirect("[fd00::1]:443", "fd00::1") && isDirect("fd00::1", "fd00::1"),
  );
  assert.ok(!isDirect("2.3", "10.1.2.3"));
});
