// A key and its certificate as one PKCS #12 file (RFC 7292). It uses 3DES and SHA-1, because older phones and Macs
// import nothing else, and the libraries that can write those know only RSA keys.

import { Buffer } from "node:buffer";
import { createCipheriv, createHash, createHmac, randomBytes } from "node:crypto";
import { type Bytes, encode, fromPem } from "../core/certificates/encoding.ts";
import type { Identity } from "../core/platform/sockets.ts";

const ROUNDS = 2048;
const HASH_BLOCK_BYTES = 64;
/** What bytes are derived for (appendix B.3). */
const PURPOSE = { key: 1, iv: 2, mac: 3 } as const;

const PKCS = "2a864886f70d01";
const IDS = {
  data: `${PKCS}0701`,
  friendlyName: `${PKCS}0914`,
  localKeyId: `${PKCS}0915`,
  x509Certificate: `${PKCS}091601`,
  sha1And3Des: `${PKCS}0c0103`,
  shroudedKeyBag: `${PKCS}0c0a0102`,
  certificateBag: `${PKCS}0c0a0103`,
  sha1: "2b0e03021a",
} as const;

const sequence = (...parts: Uint8Array[]): Bytes => encode(0x30, ...parts);
const set = (...parts: Uint8Array[]): Bytes => encode(0x31, ...parts);
const octets = (bytes: Uint8Array): Bytes => encode(0x04, bytes);
const explicit = (element: Uint8Array): Bytes => encode(0xa0, element);
const id = (name: keyof typeof IDS): Bytes => encode(0x06, Buffer.from(IDS[name], "hex"));
const asData = (bytes: Uint8Array): Bytes => sequence(id("data"), explicit(octets(bytes)));
const rounds = (): Bytes => encode(0x02, [ROUNDS >> 8, ROUNDS & 0xff]);
const utf16 = (text: string): Buffer => Buffer.from(text, "utf16le").swap16();

/** Appendix B.2. */
function derive(password: string, salt: Uint8Array, purpose: number, length: number): Buffer {
  const inBlocks = (bytes: Uint8Array): Buffer =>
    Buffer.alloc(Math.ceil(bytes.length / HASH_BLOCK_BYTES) * HASH_BLOCK_BYTES, bytes);
  const input = Buffer.concat([inBlocks(salt), inBlocks(utf16(`${password}\0`))]);
  let output = Buffer.alloc(0);
  while (output.length < length) {
    let digest = Buffer.concat([Buffer.alloc(HASH_BLOCK_BYTES, purpose), input]);
    for (let round = 0; round < ROUNDS; round++) digest = Buffer.from(createHash("sha1").update(digest).digest());
    output = Buffer.concat([output, digest]);
    const addend = inBlocks(digest);
    for (let block = 0; block < input.length; block += HASH_BLOCK_BYTES) {
      for (let at = HASH_BLOCK_BYTES - 1, carry = 1; at >= 0; at--, carry >>= 8) {
        carry += input.readUint8(block + at) + addend.readUint8(at);
        input[block + at] = carry & 0xff;
      }
    }
  }
  return output.subarray(0, length);
}

function encrypted(key: Uint8Array, password: string): Bytes {
  const salt = randomBytes(8);
  const cipher = createCipheriv(
    "des-ede3-cbc",
    derive(password, salt, PURPOSE.key, 24),
    derive(password, salt, PURPOSE.iv, 8),
  );
  const algorithm = sequence(id("sha1And3Des"), sequence(octets(salt), rounds()));
  return sequence(algorithm, octets(Buffer.concat([cipher.update(key), cipher.final()])));
}

/** It leaves out the root, which a phone would offer to trust for web sites. */
export function toPkcs12({ cert, key }: Identity, name: string, password: string): Uint8Array {
  const certificate = fromPem("CERTIFICATE", cert);
  const attributes = [
    sequence(id("friendlyName"), set(encode(0x1e, utf16(name)))),
    sequence(id("localKeyId"), set(octets(createHash("sha1").update(certificate).digest()))),
  ].sort(Buffer.compare);
  const bag = (kind: keyof typeof IDS, value: Bytes): Bytes =>
    asData(sequence(sequence(id(kind), explicit(value), set(...attributes))));
  const contents = sequence(
    bag("certificateBag", sequence(id("x509Certificate"), explicit(octets(certificate)))),
    bag("shroudedKeyBag", encrypted(fromPem("PRIVATE KEY", key), password)),
  );
  const salt = randomBytes(8);
  const mac = createHmac("sha1", derive(password, salt, PURPOSE.mac, 20))
    .update(contents)
    .digest();
  const seal = sequence(sequence(sequence(id("sha1"), encode(0x05)), octets(mac)), octets(salt), rounds());
  return sequence(encode(0x02, [3]), asData(contents), seal);
}
