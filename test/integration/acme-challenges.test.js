import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import { before, describe, it } from "node:test";
import tls from "node:tls";
import { acmeSite, homeBehindRelay, ORDERS, PATIENCE_MS, stored } from "../support/acme-site.js";
import { manualBlocks, onEachRuntime, until } from "../support/index.js";
import { needsPebble, startPebble } from "../support/pebble.js";

const CHALLENGE = /ACME challenge/;

async function handshake(site, ALPNProtocols, servername = site.name, ecdhCurve = "auto") {
  const options = { host: site.address, port: site.ports.secure, servername, ALPNProtocols, rejectUnauthorized: false };
  const socket = tls.connect({ ...options, ecdhCurve }).on("error", () => {});
  await once(socket, "secureConnect");
  return Object.assign(socket, { subject: socket.getPeerX509Certificate().subject });
}

describe("ACME challenges", { ...needsPebble(), concurrency: 2 }, () => {
  let pebble;
  before(async () => {
    pebble = await startPebble(86_400);
  });

  onEachRuntime("against pebble", (runtime) => {
    it("tries the second challenge when only the first one shows its error, as with step-ca", async (t) => {
      const front = await pebble.front();
      front.rewrite = (object) => {
        if (object.status !== "invalid" || object.challenges === undefined) return;
        for (const each of [object, ...object.challenges]) each.status = "pending";
      };
      await (await acmeSite(t, runtime, pebble, { front, ports: { secure: pebble.tlsPort } })).certified();
    });

    it("does not wait the day that ZeroSSL names on a success", async (t) => {
      const front = await pebble.front();
      let delays = 2;
      front.rewrite = (object, headers) => {
        headers["retry-after"] = "86400";
        if (object.certificate !== undefined && delays-- > 0) object.status = "processing";
      };
      await (await acmeSite(t, runtime, pebble, { front })).certified();
    });

    it("falls back to TLS-ALPN-01, which every worker answers, and only to those who ask for it", async (t) => {
      const front = await pebble.front();
      let [challenges, isHeld] = [0, true];
      // A refused read is tried again, which holds the order while its challenge is in place.
      front.interfere = ({ url }, response) => {
        if (url.includes("chalZ") && front.count(ORDERS) === 2) challenges++;
        return challenges > 0 && isHeld && url.includes("authZ") && response.writeHead(503).end();
      };
      const site = await acmeSite(t, runtime, pebble, {
        front,
        args: ["--workers", "2"],
        ports: { secure: pebble.tlsPort },
      });
      await until(
        () => `the second challenge:\n${site.program.stderr}`,
        () => challenges,
        PATIENCE_MS,
      );
      const curves = Array.from({ length: 8 }, (_, index) => (index % 2 ? "P-256" : "X25519"));
      for (const socket of await Promise.all(
        curves.map((curve) => handshake(site, ["acme-tls/1"], site.name, curve)),
      )) {
        assert.deepEqual([socket.alpnProtocol, CHALLENGE.test(socket.subject)], ["acme-tls/1", true]);
        socket.on("data", () => assert.fail("it answered a request"));
        socket.write(`GET / HTTP/1.1\r\nHost: ${site.name}\r\n\r\n`);
        await until("the connection to close", () => socket.destroyed);
      }
      const others = [[undefined], [["http/1.1"]], [["acme-tls/1", "h2"]], [["acme-tls/1"], `a.${site.name}`]];
      for (const [protocols, name] of others) {
        const socket = await handshake(site, protocols, name);
        socket.destroy();
        assert.doesNotMatch(socket.subject, CHALLENGE);
      }
      isHeld = false;
      await site.certified();
      assert.doesNotMatch(site.program.stderr, /No ACME/);
      assert.ok(!stored(site).some((file) => file.endsWith(".challenge")));
    });

    it("proves a name through a relay that has only the secure port", async (t) => {
      const { home } = await homeBehindRelay(t, runtime, pebble, { secure: pebble.tlsPort });
      assert.doesNotMatch(home.program.stderr, /No ACME/);
    });

    if (runtime !== "binary") return;

    it("runs a script written for lego, by the manual's recipe", async (t) => {
      const recipe = manualBlocks("reference/acme.md", "sh").find((text) => text.includes("update-dns.sh"));
      const script = [
        '#!/bin/sh\necho "$#: $1 $2" >> calls; echo all is well',
        `ACME_ACTION=$1 ACME_RECORD=\${2%.} ACME_VALUE=$3\n${pebble.dnsCommand}\n`,
      ];
      const site = await acmeSite(t, runtime, pebble, {
        beside: { "set-dns.sh": recipe.replace(/sleep \d+/, "sleep 0"), "update-dns.sh": script.join("\n") },
        acme: () => ({ dns_command: "chmod +x *.sh; ./set-dns.sh" }),
      });
      await site.certified();
      const record = `_acme-challenge.${site.name}.`;
      assert.equal(fs.readFileSync(`${site.folder}/calls`, "utf8"), `3: present ${record}\n3: cleanup ${record}\n`);
      assert.doesNotMatch(site.program.stderr, /all is well/);
    });
  });
});
