import { type Bytes, type Element, elements, fromPem, sameBytes, tagged, toHex } from "./encoding.ts";

export const KEY_ALGORITHM = { name: "ECDSA", namedCurve: "P-256" } as const;
export const SIGNATURE_ALGORITHM = { name: "ECDSA", hash: "SHA-256" } as const;

/** WebCrypto's key, which the runtimes' typings declare in different places. */
export type Key = Awaited<ReturnType<typeof crypto.subtle.importKey>>;

const INTEGER = 0x02;
const BIT_STRING = 0x03;
const OCTET_STRING = 0x04;
const UTC_TIME = 0x17;
const SEQUENCE = 0x30;
const EXTENSIONS = 0xa3;
const SUBJECT_ALT_NAME = "551d11";
const COORDINATE_BYTES = 32;

export interface Validity {
  readonly notBefore: number;
  readonly notAfter: number;
}

export interface Certificate extends Validity {
  readonly der: Bytes;
  readonly issuer: Bytes;
  readonly subject: Bytes;
  readonly altNames: Element[];
  readonly publicKey: Key;
  readonly signed: Bytes;
  readonly signature: Bytes;
}

function fields(sequence: Element | undefined): Element[] {
  return elements(tagged(SEQUENCE, sequence).content);
}

/** Reads an ECDSA P-256 certificate (RFC 5280 section 4.1), and throws on anything else. */
export async function readCertificate(pem: string): Promise<Certificate> {
  const der = fromPem("CERTIFICATE", pem);
  const [body, algorithm, signature] = fields(elements(der)[0]);
  const [, , signedAlgorithm, issuer, validity, subject, publicKey, extensions] = fields(body);
  if (!sameBytes(tagged(SEQUENCE, algorithm).whole, tagged(SEQUENCE, signedAlgorithm).whole)) {
    throw new Error("its two signature algorithms differ");
  }
  const [notBefore, notAfter] = fields(validity);
  return {
    der,
    issuer: tagged(SEQUENCE, issuer).whole,
    subject: tagged(SEQUENCE, subject).whole,
    notBefore: readTime(notBefore),
    notAfter: readTime(notAfter),
    altNames: readAltNames(extensions),
    publicKey: await crypto.subtle.importKey("spki", tagged(SEQUENCE, publicKey).whole, KEY_ALGORITHM, false, [
      "verify",
    ]),
    signed: tagged(SEQUENCE, body).whole,
    signature: readSignature(signature),
  };
}

/** RFC 5280 section 4.1.2.5. */
function readTime(time: Element | undefined): number {
  let text = new TextDecoder().decode(time?.content);
  if (time?.tag === UTC_TIME) text = (text < "50" ? "20" : "19") + text;
  if (!/^\d{14}Z$/.test(text)) throw new Error("malformed date");
  return Date.parse(text.replace(/(....)(..)(..)(..)(..)(..)/, "$1-$2-$3T$4:$5:$6"));
}

function readAltNames(extensions: Element | undefined): Element[] {
  const all = fields(elements(tagged(EXTENSIONS, extensions).content)[0]).map(fields);
  const found = all.find(([id]) => id !== undefined && toHex(id.content) === SUBJECT_ALT_NAME);
  return found === undefined ? [] : fields(elements(tagged(OCTET_STRING, found.at(-1)).content)[0]);
}

/** X.509 holds r and s as DER integers; WebCrypto wants them side by side at full width. */
function readSignature(signature: Element | undefined): Bytes {
  const bits = tagged(BIT_STRING, signature).content;
  if (bits[0] !== 0) throw new Error("malformed signature");
  const integers = fields(elements(bits.subarray(1))[0]);
  const raw = new Uint8Array(2 * COORDINATE_BYTES);
  for (const index of [0, 1]) {
    const { content } = tagged(INTEGER, integers[index]);
    const digits = content[0] === 0 ? content.subarray(1) : content;
    if (digits.length > COORDINATE_BYTES) throw new Error("malformed signature");
    raw.set(digits, (index + 1) * COORDINATE_BYTES - digits.length);
  }
  return raw;
}

export function readPrivateKey(der: Bytes): Promise<Key> {
  return crypto.subtle.importKey("pkcs8", der, KEY_ALGORITHM, false, ["sign"]);
}

export async function isSignedBy(certificate: Certificate, issuer: Certificate): Promise<boolean> {
  if (!sameBytes(certificate.issuer, issuer.subject)) return false;
  return crypto.subtle.verify(SIGNATURE_ALGORITHM, issuer.publicKey, certificate.signature, certificate.signed);
}

export async function isKeyOf(certificate: Certificate, key: Key): Promise<boolean> {
  const probe = new TextEncoder().encode("Portico key check");
  const signature = await crypto.subtle.sign(SIGNATURE_ALGORITHM, key, probe);
  return crypto.subtle.verify(SIGNATURE_ALGORITHM, certificate.publicKey, signature, probe);
}
