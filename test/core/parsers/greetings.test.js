import assert from "node:assert/strict";
import { Duplex } from "node:stream";
import { test } from "node:test";
import tls from "node:tls";
import fc from "fast-check";
import ipaddr from "ipaddr.js";
import { ProtocolError } from "../../../src/core/http/protocol-error.ts";
import { normalAddress } from "../../../src/core/net/addresses.ts";
import { parseClientHello } from "../../../src/core/server/client-hello.ts";
import { parseProxyHeader } from "../../../src/core/server/proxy-header.ts";
import { bytesOf, forAll, mutated, noise, oneOf, outcome, piecesOf, splits, textOf, WHOLE } from "./property.js";

/** These parsers are given all that has come so far, until they have an answer. */
function firstAnswer(parse, text, sizes) {
  let received = Buffer.alloc(0);
  for (const piece of piecesOf(text, sizes)) {
    received = Buffer.concat([received, piece]);
    const answer = outcome(ProtocolError, () => parse(received));
    if (answer !== undefined) return answer;
  }
}

const uint16 = (value) => String.fromCharCode(value >> 8, value & 0xff);

/** The handshake message that a real client sends, with its random parts set to zero so that a seed repeats. */
async function realHello(name, protocols, maxVersion) {
  const record = await new Promise((resolve) => {
    const socket = new Duplex({ read() {}, write: resolve });
    tls
      .connect({ socket, servername: name, ALPNProtocols: protocols, maxVersion, ecdhCurve: "X25519" })
      .on("error", () => {});
  });
  record.fill(0, 11, 43).fill(0, 44, 44 + record[43]);
  const share = record.indexOf(Buffer.of(0, 0x24, 0, 0x1d, 0, 0x20));
  if (share !== -1) record.fill(0, share + 6, share + 38);
  return { message: textOf(record.subarray(5)), meaning: { name, protocols, isFromBrowser: false } };
}

const hellos = [
  await realHello("a.test", ["h2", "http/1.1"], "TLSv1.3"),
  await realHello("long.name.example.test", [], "TLSv1.2"),
  await realHello(undefined, ["x"], "TLSv1.3"),
];
const inRecords = (message, sizes) =>
  [...piecesOf(message, sizes)].map((part) => `\x16\x03\x01${uint16(part.length)}${textOf(part)}`).join("");

test(
  "a real ClientHello is read in any records and any split",
  forAll([oneOf(...hellos), splits, splits, noise(8)], ({ message, meaning }, records, sizes, behind) =>
    assert.deepEqual(firstAnswer(parseClientHello, inRecords(message, records) + behind, sizes), meaning),
  ),
);

const anyHello = mutated(
  fc
    .tuple(mutated(oneOf(...hellos.map(({ message }) => message))), oneOf(WHOLE, [100], [3, 200]))
    .map((both) => inRecords(...both)),
);

test(
  "any ClientHello gives the same in any split",
  forAll([anyHello, splits], (text, sizes) =>
    assert.deepEqual(firstAnswer(parseClientHello, text, sizes), firstAnswer(parseClientHello, text, WHOLE)),
  ),
);

const proxyHeader = fc
  .tuple(oneOf(4, 16), fc.uint8Array({ minLength: 32, maxLength: 32 }), fc.nat(65535), fc.boolean(), noise(10))
  .map(([width, bytes, port, binary, extra]) => {
    const raw = [bytes.subarray(0, width), bytes.subarray(16, 16 + width)];
    const written = raw.map((each) => ipaddr.fromByteArray([...each]).toNormalizedString());
    const body = raw.map(textOf).join("") + uint16(port) + uint16(443) + extra;
    const text = binary
      ? `\r\n\r\n\0\r\nQUIT\n\x21${width === 4 ? "\x11" : "\x21"}${uint16(body.length)}${body}`
      : `PROXY TCP${width === 4 ? 4 : 6} ${written.join(" ")} ${port} 443\r\n`;
    const [source, destination] = written.map(normalAddress);
    return { text, meaning: { length: text.length, addresses: { source, destination } } };
  });

test(
  "a valid PROXY header means what it was made from",
  forAll([proxyHeader, noise(8), splits], ({ text, meaning }, behind, sizes) =>
    assert.deepEqual(firstAnswer(parseProxyHeader, text + behind, sizes), meaning),
  ),
);

test(
  "any PROXY header gives the same in any split, and only real addresses",
  forAll(
    [
      mutated(
        proxyHeader.map(({ text }) => text),
        [" ", "\n", ":", "0"],
      ),
      splits,
    ],
    (text, sizes) => {
      const whole = outcome(ProtocolError, () => parseProxyHeader(bytesOf(text)));
      assert.deepEqual(firstAnswer(parseProxyHeader, text, sizes), whole);
      for (const address of Object.values(whole?.addresses ?? {})) assert.equal(normalAddress(address), address);
    },
  ),
);
