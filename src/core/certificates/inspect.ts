import ipaddr from "ipaddr.js";
import { normalAddress } from "../net/addresses.ts";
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
const VERSION = 0xa0;
export const DNS_NAME = 0x82;
export const IP_ADDRESS = 0x87;
const COMMON_NAME = "550403";
const SUBJECT_ALT_NAME = "551d11";
const NAME_CONSTRAINTS = "551d1e";
const AUTHORITY_KEY_ID = "551d23";
const KEY_IDENTIFIER = 0x80;
const COORDINATE_BYTES = 32;

export interface Validity {
  readonly notBefore: number;
  readonly notAfter: number;
}

/** What any certificate says, whatever its algorithms. */
export interface Contents extends Validity {
  /** The content of its DER integer, so with any leading zero. */
  readonly serial: Bytes;
  readonly authorityKeyId: Bytes | undefined;
  readonly issuer: Bytes;
  readonly subject: Bytes;
  /** The hosts that it is for, in normal form. */
  readonly names: string[];
  readonly nameConstraints: Element | undefined;
  readonly publicKeyInfo: Element;
  readonly signed: Bytes;
}

/** One of the local authority's. */
export interface Certificate extends Contents {
  readonly der: Bytes;
  readonly publicKey: Key;
  readonly signature: Bytes;
}

export function fieldsOf(sequence: Element | undefined): Element[] {
  return elements(tagged(SEQUENCE, sequence).content);
}

/** RFC 5280 section 4.1. Throws if it is malformed. */
export function readContents(der: Bytes): Contents {
  const [body, algorithm] = fieldsOf(elements(der)[0]);
  const all = fieldsOf(body);
  const [serial, signedAlgorithm, issuer, validity, subject, publicKeyInfo] = all.slice(
    all[0]?.tag === VERSION ? 1 : 0,
  );
  if (!sameBytes(tagged(SEQUENCE, algorithm).whole, tagged(SEQUENCE, signedAlgorithm).whole)) {
    throw new Error("its two signature algorithms differ");
  }
  const [notBefore, notAfter] = fieldsOf(validity);
  const extensions = readExtensions(all.find(({ tag }) => tag === EXTENSIONS));
  const authority = elements(extensions(AUTHORITY_KEY_ID)?.content ?? new Uint8Array());
  return {
    serial: tagged(INTEGER, serial).content,
    authorityKeyId: authority.find(({ tag }) => tag === KEY_IDENTIFIER)?.content,
    issuer: tagged(SEQUENCE, issuer).whole,
    subject: tagged(SEQUENCE, subject).whole,
    notBefore: readTime(notBefore),
    notAfter: readTime(notAfter),
    names: readNames(extensions(SUBJECT_ALT_NAME), subject),
    nameConstraints: extensions(NAME_CONSTRAINTS),
    publicKeyInfo: tagged(SEQUENCE, publicKeyInfo),
    signed: tagged(SEQUENCE, body).whole,
  };
}

/** Reads an ECDSA P-256 certificate, and throws on anything else. */
export async function readCertificate(pem: string): Promise<Certificate> {
  const der = fromPem("CERTIFICATE", pem);
  const contents = readContents(der);
  return {
    ...contents,
    der,
    publicKey: await crypto.subtle.importKey("spki", contents.publicKeyInfo.whole, KEY_ALGORITHM, false, ["verify"]),
    signature: readSignature(fieldsOf(elements(der)[0])[2]),
  };
}

/** RFC 5280 section 4.1.2.5. */
function readTime(time: Element | undefined): number {
  let text = new TextDecoder().decode(time?.content);
  if (time?.tag === UTC_TIME) text = (text < "50" ? "20" : "19") + text;
  if (!/^\d{14}Z$/.test(text)) throw new Error("malformed date");
  return Date.parse(text.replace(/(....)(..)(..)(..)(..)(..)/, "$1-$2-$3T$4:$5:$6"));
}

function readExtensions(extensions: Element | undefined): (id: string) => Element | undefined {
  const all = extensions === undefined ? [] : fieldsOf(elements(extensions.content)[0]).map(fieldsOf);
  return (wanted) => {
    const found = all.find(([id]) => id !== undefined && toHex(id.content) === wanted);
    return found && elements(tagged(OCTET_STRING, found.at(-1)).content)[0];
  };
}

/** The common name counts only when there is no alternative name, as it does for curl. */
function readNames(altNames: Element | undefined, subject: Element | undefined): string[] {
  const nameIn = ({ content }: Element): string => new TextDecoder().decode(content).toLowerCase().replace(/\.$/, "");
  if (altNames === undefined) {
    const attributes = fieldsOf(subject).flatMap(({ content }) => elements(content).map(fieldsOf));
    return attributes.flatMap(([id, value]) => (id && value && toHex(id.content) === COMMON_NAME ? nameIn(value) : []));
  }
  return fieldsOf(altNames).flatMap((name) => {
    if (name.tag === IP_ADDRESS) return normalAddress(ipaddr.fromByteArray([...name.content]).toString()) ?? [];
    return name.tag === DNS_NAME ? nameIn(name) : [];
  });
}

/** X.509 holds r and s as DER integers; WebCrypto wants them side by side at full width. */
function readSignature(signature: Element | undefined): Bytes {
  const bits = tagged(BIT_STRING, signature).content;
  if (bits[0] !== 0) throw new Error("malformed signature");
  const integers = fieldsOf(elements(bits.subarray(1))[0]);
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

/** An authority that can sign. */
export interface Root {
  readonly pem: string;
  readonly certificate: Certificate;
  readonly key: Key;
}
