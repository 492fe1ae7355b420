// `dns` and `"acme": {}`, with real Knot and pebble.
import assert from "node:assert/strict";
import fs from "node:fs";
import http from "node:http";
import { before, describe, it } from "node:test";
import { PATIENCE_MS } from "../support/acme-site.js";
import { startDnsMock } from "../support/dns-mocks/index.js";
import { cli, listen, onEachRuntime, startSite, until, webApp } from "../support/index.js";
import { needsKnot, startKnot, TSIG_SECRET } from "../support/knot.js";
import { startGuide } from "../support/manual.js";
import { needsPebble, startPebble } from "../support/pebble.js";

const app = await webApp();
const RUNTIMES = ["binary", "node", "deno"];
const PLAIN = { domain_local: undefined, path: undefined };
const RECORDS = `_acme-challenge TXT "theirs"
*.wild CNAME elsewhere.readonly.test.
_acme-challenge.moved CNAME proofs.kept
_acme-challenge.away CNAME proofs.readonly.test.
old 777 A 192.0.2.1
old 777 AAAA 2001:db8::1
two A 192.0.2.1
two A 192.0.2.2
alias CNAME old
*.any A 203.0.113.9`;

onEachRuntime("a provider's API", (runtime) => {
  it("is reached over verified HTTPS, and its refusal is shown without the token", async (t) => {
    const token = "cfut_a-token-that-must-not-show";
    const mock = await startDnsMock("cloudflare", { zones: ["home.test"], token });
    mock.fail({ status: 403, message: `No rights for ${token}` });
    const dns = { provider: "cloudflare", token, publish: { "*.home.test": "192.0.2.1" } };
    const site = await startSite(t, runtime, { config: { dns }, env: mock.env });
    await site.logs(/stays as it is: cloudflare: .*No rights for \*\*\*/);
    await site.reconfigure({ server_name: "Again" });
    await site.logs("The A record of *.home.test is now 192.0.2.1");
    assert.deepEqual([mock.writes, site.program.output.includes(token)], [1, false]);
  });
});

describe("with Knot as the DNS server", { ...needsPebble(), ...needsKnot(), concurrency: true }, () => {
  let knot;
  let pebble;
  before(async () => {
    const zones = RUNTIMES.flatMap((runtime) =>
      ["acme", "crash", "publish", "guide"].map((use) => [`${use}.${runtime}.test`, RECORDS]),
    );
    knot = await startKnot({
      ...Object.fromEntries(zones),
      "readonly.test": RUNTIMES.map((runtime) => `_acme-challenge.${runtime} CNAME proofs.acme.${runtime}.test.`).join(
        "\n",
      ),
    });
    pebble = await startPebble(86_400, undefined, knot.server);
  });

  async function dnsSite(t, runtime, config, plan) {
    const front = await pebble.front();
    const tls = { acme: { directory: front.directory, ca: "ca.pem" } };
    const site = await startSite(t, runtime, {
      ...plan,
      beside: { "ca.pem": pebble.ca },
      config: { ...PLAIN, dns: knot.dns, tls, ...config },
    });
    return Object.assign(site, { front });
  }
  const trusted = (site, host) =>
    until(
      () => `a certificate for ${host}:\n${site.program.output}`,
      () => site.request("/", { host, secure: true, ca: pebble.root }).catch(() => {}),
      PATIENCE_MS,
    );
  const statusText = async (site) => (await site.request("/_portico/", { host: "localhost" })).text;
  const probe = (site) => cli(site.runtime, ["check", "--probe", "--data", site.data], { cwd: site.folder });

  onEachRuntime("dns", (runtime) => {
    it("covers every routed name, shares a wildcard, follows reloads, and leaves the zone as it was", async (t) => {
      const zone = `acme.${runtime}.test`;
      const hosts = [zone, `tv.${zone}`, `a.wild.${zone}`, `*.moved.${zone}`, "app.localhost"];
      const routes = {
        ...Object.fromEntries(hosts.map((host) => [host, app.port])),
        [`*.${zone}`]: { headers: { "X-A": "1" } },
      };
      const site = await dnsSite(t, runtime, { routes }, { args: ["--workers", "2"] });
      for (const host of [zone, `tv.${zone}`, `a.wild.${zone}`, `x.moved.${zone}`]) await trusted(site, host);
      assert.equal((await site.certificate(`tv.${zone}`)).subjectAltName, `DNS:*.${zone}`);
      for (const host of ["app.localhost", `deep.x.moved.${zone}`])
        assert.equal((await site.request("/", { host, secure: true })).status, 200);
      assert.equal(site.front.count(/order-plz 201/), 4);

      await site.reconfigure((server) =>
        Object.assign(server.routes, { [`new.${zone}`]: app.port, [`b.c.${zone}`]: app.port }),
      );
      for (const host of [`new.${zone}`, `b.c.${zone}`]) await trusted(site, host);
      assert.equal(site.front.count(/order-plz 201/), 5);
      assert.deepEqual(await knot.dig(`_acme-challenge.${zone}`, "TXT"), ['300 TXT "theirs"']);
      assert.deepEqual(await knot.dig(`proofs.kept.${zone}`, "TXT"), []);
      assert.deepEqual(fs.readdirSync(`${site.data}/acme/records`), []);
    });

    it("removes at the next start the record that a crash left", async (t) => {
      const zone = `crash.${runtime}.test`;
      const site = await dnsSite(t, runtime, { routes: {} });
      site.front.interfere = ({ url }) => url.startsWith("/chalZ");
      await site.reconfigure({ routes: { [zone]: app.port } });
      const values = async () => (await knot.dig(`_acme-challenge.${zone}`, "TXT")).length;
      await until("the record", async () => (await values()) === 2, PATIENCE_MS);
      await site.stop("SIGKILL");
      // Waiting for the lease to count as abandoned is tested with the orders.
      fs.rmSync(`${site.data}/acme/lease`);
      const file = `${site.folder}/config.json`;
      fs.writeFileSync(file, JSON.stringify({ site: { ...JSON.parse(fs.readFileSync(file)).site, routes: {} } }));
      await site.start();
      await until("its removal", async () => (await values()) === 1);
    });

    it("gives the server's own reason for a failure, places no order, and shows no secret", async (t) => {
      const wrong = Buffer.from("a secret that the server does not have").toString("base64");
      const dns = { ...knot.dns, token: wrong, publish: { [`x.acme.${runtime}.test`]: "192.0.2.7" } };
      const site = await dnsSite(t, runtime, { dns, routes: { [`x.acme.${runtime}.test`]: app.port } });
      await site.logs(/No ACME certificate for x\..*rfc2136: .*BADSIG/);
      await site.logs(/The A record of x\..*BADSIG/);
      const [page, { status, stdout }] = [await statusText(site), await probe(site)];
      assert.equal(
        page.match(/BADSIG\)\. Check dns\.token\. (?:The next try is in \d+ s|It is being tried)/g).length,
        2,
      );
      assert.deepEqual([status, site.front.count(/order-plz/)], [1, 0]);
      assert.match(stdout, /FAILED +dns for x\S+: rfc2136: .*BADSIG/);
      assert.ok(!(page + stdout + site.program.output).includes(wrong));

      await site.reconfigure({
        dns: knot.dns,
        routes: { [`away.acme.${runtime}.test`]: app.port },
      });
      await site.reconfigure((server) => Object.assign(server.routes, { [`${runtime}.readonly.test`]: app.port }));
      assert.match((await probe(site)).stdout, /ok +dns for \w+\.readonly\.test: it is proved at proofs\.acme/);
      await site.logs(/No ACME certificate for away\..*may update this zone/);
    });

    it("publishes only on a change, keeps a TTL, and leaves alone what it can't be sure of", async (t) => {
      const zone = `publish.${runtime}.test`;
      let outside = "<html>";
      const service = await listen(http.createServer((_, response) => response.end(`${outside}\n`)));
      const sources = {
        "*": "192.0.2.5",
        old: "public",
        v6: "2001:db8::5",
        two: "192.0.2.9",
        alias: "192.0.2.9",
        "own.any": "203.0.113.9",
      };
      const publish = Object.fromEntries(Object.entries(sources).map(([name, source]) => [`${name}.${zone}`, source]));
      const dns = { ...knot.dns, publish, address_from: `http://127.0.0.1:${service.port}/` };
      const site = await startSite(t, runtime, { config: { ...PLAIN, dns }, args: ["--workers", "2"] });
      await site.logs(`The A record of own.any.${zone} is now 203.0.113.9`);
      assert.deepEqual(await knot.dig(`tv.${zone}`, "A"), ["60 A 192.0.2.5"]);
      assert.deepEqual(await knot.dig(`v6.${zone}`, "AAAA"), ["60 AAAA 2001:db8::5"]);
      assert.deepEqual(await knot.dig(`old.${zone}`, "A"), ["777 A 192.0.2.1"]);
      assert.equal((await knot.dig(`two.${zone}`, "A")).length, 2);
      for (const reason of [/old\..* address is not known/, /two\..* has 2 such records/, /alias\..* CNAME/])
        await site.logs(reason);
      assert.equal(site.program.output.match(/is now 192\.0\.2\.5/g).length, 1);

      const serial = await knot.serial(zone);
      outside = "198.51.100.4";
      assert.match(
        (await probe(site)).stdout,
        /ok +dns\.publish for old\.\S+ it will be 198\.51\.100\.4 \(now 192\.0\.2\.1\), in the zone publish/,
      );
      assert.equal(await knot.serial(zone), serial);
      await site.reconfigure({ server_name: "Again" });
      await until("the status page", async () => (await statusText(site)).match(/>Published</g)?.length === 4);
      assert.deepEqual(await knot.dig(`old.${zone}`, "A"), ["777 A 198.51.100.4"]);
      assert.deepEqual(await knot.dig(`old.${zone}`, "AAAA"), ["777 AAAA 2001:db8::1"]);
      assert.equal(Number(await knot.serial(zone)), Number(serial) + 1);
    });

    it("takes the guide from a domain and a token to a trusted name", async (t) => {
      const zone = `guide.${runtime}.test`;
      const { directory } = await pebble.front();
      const site = await startGuide(t, runtime, "guides/your-domain.md", {
        beside: { "ca.pem": pebble.ca, "dns.token": `${TSIG_SECRET}\n` },
        replace: { 8096: app.port, "home.example": zone, '"local"': '"192.0.2.8"' },
        change(server) {
          server.dns = { ...server.dns, ...knot.dns, token: server.dns.token };
          Object.assign(server.tls.acme, { directory, ca: "ca.pem" });
        },
      });
      assert.equal((await trusted(site, `tv.${zone}`)).json.headers.host, `tv.${zone}`);
      assert.deepEqual(await knot.dig(`tv.${zone}`, "A"), ["60 A 192.0.2.8"]);
    });
  });
});
