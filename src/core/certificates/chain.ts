// Certificates that another authority issued, with their keys.

import type { Chain } from "../settings/tls.ts";
import { type Bytes, type Element, elements, encode, fromPem, pemBlocks, toHex, toPem } from "./encoding.ts";
import { type Contents, fieldsOf, readContents } from "./inspect.ts";

const RSA = "2a864886f70d010101";
const EC = "2a8648ce3d0201";
const CURVES: Readonly<Record<string, readonly [curve: string, hash: string]>> = {
  "2a8648ce3d030107": ["P-256", "SHA-256"],
  "2b81040022": ["P-384", "SHA-384"],
  "2b81040023": ["P-521", "SHA-512"],
};
/** The public key of 2048-bit RSA takes 294 bytes. Clients refuse anything shorter. */
const MIN_RSA_KEY_BYTES = 290;

/** `message` completes a sentence that starts with the name of the file at fault. */
export class ChainFault extends Error {
  readonly file: "cert" | "key";
  readonly fix: string;

  constructor(file: "cert" | "key", message: string, fix: string) {
    super(message);
    this.file = file;
    this.fix = fix;
  }
}

/** The names under which a certificate for `host` may be listed, best first (RFC 9525 section 6.3). */
export function spellingsOf(host: string): string[] {
  return host.includes(".") && !host.startsWith("*.") ? [host, `*${host.slice(host.indexOf("."))}`] : [host];
}

/** Throws `ChainFault`. Either text may hold other blocks too. */
export async function readChain(certText: string, keyText: string): Promise<Chain> {
  const { chain, leaf } = readCertificates(certText);
  const [algorithm] = fieldsOf(leaf.publicKeyInfo);
  const scheme = schemeOf(leaf.publicKeyInfo, algorithm);
  const key = readKey(keyText, algorithm as Element);
  if (!(await belongTogether(leaf.publicKeyInfo, key, scheme))) {
    const fix = "Name the key that it was issued for. In a chain, the site's own certificate comes first.";
    throw new ChainFault("key", "does not match the certificate", fix);
  }
  const cert = chain.map((der) => toPem("CERTIFICATE", der)).join("");
  const { notBefore, notAfter, names } = leaf;
  return { identity: { cert, key: toPem("PRIVATE KEY", key) }, names, notBefore, notAfter };
}

function readCertificates(text: string): { chain: Bytes[]; leaf: Contents } {
  try {
    const chain = pemBlocks("CERTIFICATE", text);
    const [leaf] = chain.map(readContents);
    if (leaf !== undefined) return { chain, leaf };
  } catch {
    throw new ChainFault("cert", "holds a damaged certificate", "Copy the file again.");
  }
  throw new ChainFault("cert", "holds no PEM certificate", 'Name a file that has a "BEGIN CERTIFICATE" block.');
}

type Scheme = { readonly name: string; readonly hash: string; readonly namedCurve?: string };

function schemeOf(publicKeyInfo: Element, algorithm: Element | undefined): Scheme {
  const [kind, curve = ""] = fieldsOf(algorithm).map(({ content }) => toHex(content));
  const [namedCurve, hash] = (kind === EC && CURVES[curve]) || [];
  if (namedCurve !== undefined && hash !== undefined) return { name: "ECDSA", namedCurve, hash };
  if (kind === RSA && publicKeyInfo.whole.length >= MIN_RSA_KEY_BYTES)
    return { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
  const fix = "Use RSA of 2048 bits or more, or EC on P-256, P-384 or P-521.";
  throw new ChainFault("cert", "has a kind of key that clients refuse", fix);
}

/** Gives PKCS #8. The older forms lack only its wrapper (RFC 5958 section 2). */
function readKey(text: string, algorithm: Element): Bytes {
  if (/BEGIN ENCRYPTED|Proc-Type: *4, *ENCRYPTED/.test(text))
    throw new ChainFault("key", "is encrypted", "Save it without a passphrase: openssl pkey -in KEY -out NEW-KEY");
  const label = (["PRIVATE KEY", "RSA PRIVATE KEY", "EC PRIVATE KEY"] as const).find((each) =>
    text.includes(`-----BEGIN ${each}-----`),
  );
  if (label === undefined)
    throw new ChainFault("key", "holds no PEM key", 'Name a file that has a "BEGIN PRIVATE KEY" block.');
  try {
    const der = fromPem(label, text);
    fieldsOf(elements(der)[0]);
    return label === "PRIVATE KEY" ? der : encode(0x30, [2, 1, 0], algorithm.whole, encode(0x04, der));
  } catch {
    throw new ChainFault("key", "holds a damaged key", "Copy the file again.");
  }
}

async function belongTogether(publicKeyInfo: Element, key: Bytes, scheme: Scheme): Promise<boolean> {
  const { subtle } = crypto;
  const probe = new TextEncoder().encode("Portico key check");
  try {
    const signature = await subtle.sign(scheme, await subtle.importKey("pkcs8", key, scheme, false, ["sign"]), probe);
    const publicKey = await subtle.importKey("spki", publicKeyInfo.whole, scheme, false, ["verify"]);
    return await subtle.verify(scheme, publicKey, signature, probe);
  } catch {
    return false;
  }
}
