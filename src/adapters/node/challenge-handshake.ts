// Deno's TLS refuses to serve a certificate with a critical extension that it does not know, and that of TLS-ALPN-01 has
// one. So the server's half of that one handshake is written out here, in TLS 1.3 (sections are those of RFC 8446).
// It protects nothing: no data follows it, and the authority wants only to see the certificate.

import { Buffer } from "node:buffer";
import crypto from "node:crypto";
import { fromPem } from "../../core/certificates/encoding.ts";
import type { Identity } from "../../core/platform/sockets.ts";
import { Cursor, firstMessage } from "../../core/server/client-hello.ts";

const RECORD = { changeCipherSpec: 20, handshake: 22, encrypted: 23 };
const MESSAGE = { serverHello: 2, encryptedExtensions: 8, certificate: 11, certificateVerify: 15, finished: 20 };
const EXTENSION = { alpn: 16, supportedVersions: 43, keyShare: 51 };
const [TLS_1_2, TLS_1_3] = [0x0303, 0x0304];
/** Every TLS 1.3 client has these two (section 9.1). */
const [AES_128_GCM_SHA256, ECDSA_P256_SHA256] = [0x1301, 0x0403];
const [P256, X25519] = [0x17, 0x1d];
/** What comes before the key itself in an X25519 SubjectPublicKeyInfo (RFC 8410 section 4). */
const X25519_PREFIX = Buffer.from("302a300506032b656e032100", "hex");
const NOTHING = Buffer.alloc(0);
const TAG_BYTES = 16;

interface Agreement {
  readonly group: number;
  readonly ourKey: Uint8Array;
  readonly secret: Uint8Array;
}

/** All that the server sends in answer to the ClientHello in `received`. The identity's key must be on P-256. */
export function challengeHandshake(identity: Identity, protocol: string, received: Uint8Array): Uint8Array {
  const clientHello = firstMessage(received) ?? NOTHING;
  const { sessionId, shares } = readHello(clientHello);
  const { group, ourKey, secret } = agree(shares);
  const extensions = [
    extension(EXTENSION.supportedVersions, uint(2, TLS_1_3)),
    extension(EXTENSION.keyShare, uint(2, group), vector(2, ourKey)),
  ];
  const choices = [vector(1, sessionId), uint(2, AES_128_GCM_SHA256), uint(1, 0), vector(2, ...extensions)];
  const serverHello = message(MESSAGE.serverHello, uint(2, TLS_1_2), crypto.randomBytes(32), ...choices);
  const traffic = trafficSecret(secret, hash(clientHello, serverHello));

  const flight = [
    message(
      MESSAGE.encryptedExtensions,
      vector(2, extension(EXTENSION.alpn, vector(2, vector(1, Buffer.from(protocol))))),
    ),
    message(MESSAGE.certificate, vector(1), vector(3, vector(3, fromPem("CERTIFICATE", identity.cert)), vector(2))),
  ];
  const transcript = (): Buffer => hash(clientHello, serverHello, ...flight);
  // Sections 4.4.3 and 4.4.4.
  const signed = Buffer.concat([Buffer.from(`${" ".repeat(64)}TLS 1.3, server CertificateVerify\0`), transcript()]);
  const signature = crypto.sign("sha256", signed, identity.key);
  flight.push(message(MESSAGE.certificateVerify, uint(2, ECDSA_P256_SHA256), vector(2, signature)));
  flight.push(message(MESSAGE.finished, hmac(expand(traffic, "finished", 32), transcript())));

  // Appendix D.4: a client that sends a session ID expects this record.
  const change = sessionId.length > 0 ? record(RECORD.changeCipherSpec, uint(1, 1)) : NOTHING;
  return Buffer.concat([record(RECORD.handshake, serverHello), change, sealed(traffic, flight)]);
}

/** Section 4.1.2. */
function readHello(bytes: Uint8Array): { sessionId: Uint8Array; shares: Map<number, Uint8Array> } {
  const hello = new Cursor(bytes);
  hello.take(4 + 2 + 32);
  const sessionId = hello.vector(1);
  hello.vector(2);
  hello.vector(1);
  const shares = new Map<number, Uint8Array>();
  for (const extensions = new Cursor(hello.vector(2)); extensions.more; ) {
    const [type, data] = [extensions.number(2), new Cursor(extensions.vector(2))];
    if (type !== EXTENSION.keyShare) continue;
    for (const list = new Cursor(data.vector(2)); list.more; ) shares.set(list.number(2), list.vector(2));
  }
  return { sessionId, shares };
}

function agree(shares: ReadonlyMap<number, Uint8Array>): Agreement {
  const [onX25519, onP256] = [shares.get(X25519), shares.get(P256)];
  if (onX25519 !== undefined) {
    const ours = crypto.generateKeyPairSync("x25519");
    const publicKey = crypto.createPublicKey({
      key: Buffer.concat([X25519_PREFIX, onX25519]),
      format: "der",
      type: "spki",
    });
    const ourKey = ours.publicKey.export({ format: "der", type: "spki" }).subarray(X25519_PREFIX.length);
    return { group: X25519, ourKey, secret: crypto.diffieHellman({ privateKey: ours.privateKey, publicKey }) };
  }
  if (onP256 === undefined) throw new Error("on Deno, TLS-ALPN-01 needs TLS 1.3 with a key share on X25519 or P-256");
  const ours = crypto.createECDH("prime256v1");
  return { group: P256, ourKey: ours.generateKeys(), secret: ours.computeSecret(onP256) };
}

/** The server's handshake traffic secret, with no pre-shared key (section 7.1). */
function trafficSecret(shared: Uint8Array, hellos: Uint8Array): Buffer {
  const early = hmac(Buffer.alloc(32), Buffer.alloc(32));
  return expand(hmac(expand(early, "derived", 32, hash()), shared), "s hs traffic", 32, hellos);
}

/** HKDF-Expand-Label, for up to one block. */
function expand(secret: Uint8Array, label: string, length: number, context: Uint8Array = NOTHING): Buffer {
  const info = [uint(2, length), vector(1, Buffer.from(`tls13 ${label}`)), vector(1, context), uint(1, 1)];
  return hmac(secret, Buffer.concat(info)).subarray(0, length);
}

/** Section 5.2. It is the first record under these keys, so its nonce is the IV. */
function sealed(traffic: Uint8Array, messages: readonly Uint8Array[]): Buffer {
  const plain = Buffer.concat([...messages, uint(1, RECORD.handshake)]);
  const header = Buffer.concat([uint(1, RECORD.encrypted), uint(2, TLS_1_2), uint(2, plain.length + TAG_BYTES)]);
  const cipher = crypto.createCipheriv("aes-128-gcm", expand(traffic, "key", 16), expand(traffic, "iv", 12));
  cipher.setAAD(header);
  return Buffer.concat([header, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

function hash(...parts: Uint8Array[]): Buffer {
  return crypto.createHash("sha256").update(Buffer.concat(parts)).digest();
}

function hmac(key: Uint8Array, data: Uint8Array): Buffer {
  return crypto.createHmac("sha256", key).update(data).digest();
}

function uint(width: number, value: number): Buffer {
  const bytes = Buffer.alloc(width);
  bytes.writeUIntBE(value, 0, width);
  return bytes;
}

function vector(width: number, ...parts: Uint8Array[]): Buffer {
  const content = Buffer.concat(parts);
  return Buffer.concat([uint(width, content.length), content]);
}

function extension(type: number, ...parts: Uint8Array[]): Buffer {
  return Buffer.concat([uint(2, type), vector(2, ...parts)]);
}

function message(type: number, ...parts: Uint8Array[]): Buffer {
  return Buffer.concat([uint(1, type), vector(3, ...parts)]);
}

function record(type: number, content: Uint8Array): Buffer {
  return Buffer.concat([uint(1, type), uint(2, TLS_1_2), vector(2, content)]);
}
