import assert from "node:assert/strict";
import net from "node:net";
import { it } from "node:test";
import tls from "node:tls";
import { head, onEachRuntime, sharedSite, Wire, webApp } from "../support/index.js";

const app = await webApp();
const config = {
  redirect_domain: { "app.test": `http://127.0.0.1:${app.port}` },
  trusted_proxies: ["127.0.0.1", "127.3.0.0/16"],
  block_list: { ip: ["127.9.0.0/16"] },
};
const stranger = { localAddress: "127.4.0.1" };
const GET = head("GET /", "Host: app.test", "Connection: close");
const v2 = (command, family, ...body) =>
  Buffer.from([...Buffer.from("\r\n\r\n\0\r\nQUIT\n"), command, family, 0, body.length, ...body]);

onEachRuntime("behind a proxy", (runtime) => {
  const site = sharedSite(runtime, { config: { ...config, http: { post: "true" } } });
  const speaking = sharedSite(runtime, { config: { ...config, proxy_protocol: true } });
  const seen = async (headers, options) => {
    const all = (await site.request("/", { host: "app.test", headers, ...options })).json.headers;
    return ["for", "proto", "host"].map((name) => all[`x-forwarded-${name}`]);
  };
  const claims = {
    "X-Forwarded-For": "127.1.1.1, 127.5.5.5:99, 127.3.0.7",
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Host": "public.test",
  };

  it("believes a trusted peer as far back as its last stranger, and nobody else", async () => {
    assert.deepEqual(await seen(claims), ["127.5.5.5", "https", "public.test"]);
    assert.deepEqual(await seen(claims, stranger), ["127.4.0.1", "http", "app.test"]);
    await site.logs(/127\.5\.5\.5 - https app\.test/);
  });

  it("blocks the real client, and judges origins by what it asked for", async () => {
    await assert.rejects(seen({ "X-Forwarded-For": "127.9.0.1" }));
    assert.equal(
      (await site.request("/", { method: "POST", headers: { ...claims, Origin: "https://public.test" } })).status,
      200,
    );
  });

  it("reads both versions of the PROXY header", async () => {
    const ipv6 = [0x20, 1, 0x0d, 0xb8, ...Array(11).fill(0), 7];
    const headers = {
      "127.5.5.5": "PROXY TCP4 127.5.5.5 127.0.0.1 1 2\r\n",
      "2001:db8::1": "PROXY TCP6 2001:DB8:0::1 ::1 1 2\r\n",
      "127.6.6.6": v2(0x21, 0x11, 127, 6, 6, 6, 127, 0, 0, 1, 0, 1, 0, 2, 4, 0, 1, 0),
      "2001:db8::7": v2(0x21, 0x21, ...ipv6, ...ipv6, 0, 1, 0, 2),
      "127.0.0.1": v2(0x20, 0),
    };
    for (const [address, header] of Object.entries(headers))
      await speaking.wire().send(header).send(GET).sees(`"x-forwarded-for":"${address}"`);
  });

  it("reads it before TLS", async () => {
    const socket = net.connect(speaking.ports.secure, "127.0.0.1");
    await new Promise((resolve) => socket.write("PROXY TCP4 127.5.5.5 127.0.0.1 1 2\r\n", resolve));
    await new Wire(tls.connect({ socket, servername: "app.test", ca: speaking.ca }))
      .send(GET)
      .sees('"x-forwarded-for":"127.5.5.5"');
  });

  it("drops a missing, malformed or blocked header, and takes none from a stranger", async () => {
    for (const header of ["", "PROXY TCP4 1.2.3 127.0.0.1 1 2\r\n", "PROXY TCP4 127.9.0.1 127.0.0.1 1 2\r\n"]) {
      assert.equal(
        (
          await speaking
            .wire()
            .send(header + GET)
            .closes()
        ).text,
        "",
        header,
      );
    }
    assert.deepEqual(
      (await speaking.wire(stranger).send(`PROXY TCP4 127.5.5.5 127.0.0.1 1 2\r\n${GET}`).closes()).statuses,
      [400],
    );
    await speaking.wire(stranger).send(GET).sees('"x-forwarded-for":"127.4.0.1"');
  });
});
