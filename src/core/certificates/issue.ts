// The X.509 library is slow to load, so this module is only ever imported dynamically.
import "@abraham/reflection";
import { AsnConvert } from "@peculiar/asn1-schema";
import {
  GeneralName,
  GeneralSubtree,
  GeneralSubtrees,
  id_ce_nameConstraints,
  NameConstraints,
} from "@peculiar/asn1-x509";
import * as x509 from "@peculiar/x509";
import { isAddress } from "../net/addresses.ts";
import type { Identity } from "../platform/sockets.ts";
import { type Constraints, NO_DOMAIN } from "./constraints.ts";
import { toHex, toPem } from "./encoding.ts";
import type { Root } from "./inspect.ts";
import { KEY_ALGORITHM, type Key, SIGNATURE_ALGORITHM, type Validity } from "./inspect.ts";

/** RFC 5280 appendix A, ub-common-name. */
const MAX_COMMON_NAME = 64;

interface Request {
  readonly subject: x509.JsonName | x509.Name;
  readonly validity: Validity;
  readonly extensions: x509.Extension[];
  /** Undefined for a certificate that signs itself. */
  readonly issuer?: { readonly name: x509.Name; readonly key: Key };
}

export interface NewKey {
  readonly publicKey: Key;
  readonly privateKey: Key;
  readonly pem: string;
}

export async function newKey(): Promise<NewKey> {
  const { publicKey, privateKey } = await crypto.subtle.generateKey(KEY_ALGORITHM, true, ["sign", "verify"]);
  const pem = toPem("PRIVATE KEY", new Uint8Array(await crypto.subtle.exportKey("pkcs8", privateKey)));
  return { publicKey, privateKey, pem };
}

/** PKCS #10, for another authority to sign. */
export async function signingRequest(name: string, keys: NewKey): Promise<Uint8Array> {
  const request = await x509.Pkcs10CertificateRequestGenerator.create({
    name: name.length > MAX_COMMON_NAME ? [] : [{ CN: [name] }],
    keys,
    signingAlgorithm: SIGNATURE_ALGORITHM,
    extensions: [new x509.SubjectAlternativeNameExtension([{ type: "dns", value: name }])],
  });
  return new Uint8Array(request.rawData);
}

async function issue({ subject, validity, extensions, issuer }: Request): Promise<Identity> {
  const { publicKey, privateKey, pem } = await newKey();
  const certificate = await x509.X509CertificateGenerator.create({
    subject,
    issuer: issuer?.name ?? subject,
    notBefore: new Date(validity.notBefore),
    notAfter: new Date(validity.notAfter),
    publicKey,
    signingKey: issuer?.key ?? privateKey,
    signingAlgorithm: SIGNATURE_ALGORITHM,
    extensions: [...extensions, await x509.SubjectKeyIdentifierExtension.create(publicKey)],
  });
  return { cert: toPem("CERTIFICATE", new Uint8Array(certificate.rawData)), key: pem };
}

// A kind of name that is not mentioned is not constrained (RFC 5280 section 4.2.1.10), so both kinds always are.
function nameConstraints(constraints: readonly string[]): x509.Extension {
  const subtrees = (names: Partial<GeneralName>[]): GeneralSubtrees =>
    new GeneralSubtrees(names.map((name) => new GeneralSubtree({ base: new GeneralName(name) })));
  const ranges = constraints.filter((each) => each.includes("/"));
  const domains = constraints.filter((each) => !ranges.includes(each));
  const extension = new NameConstraints({
    permittedSubtrees: subtrees([
      ...(domains.length > 0 ? domains : [NO_DOMAIN]).map((dNSName) => ({ dNSName })),
      ...ranges.map((iPAddress) => ({ iPAddress })),
    ]),
    excludedSubtrees: ranges.length > 0 ? undefined : subtrees([{ iPAddress: "0.0.0.0/0" }, { iPAddress: "::/0" }]),
  });
  return new x509.Extension(id_ce_nameConstraints, true, AsnConvert.serialize(extension));
}

export function issueRoot(validity: Validity, constraints: Constraints, kind = "local"): Promise<Identity> {
  // Trust stores confuse roots that share a subject.
  const suffix = toHex(crypto.getRandomValues(new Uint8Array(4)));
  return issue({
    subject: [{ O: ["Portico"] }, { CN: [`Portico ${kind} authority ${suffix}`] }],
    validity,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
      ...(constraints === undefined ? [] : [nameConstraints(constraints)]),
    ],
  });
}

export async function issueLeaf(root: Root, name: string, validity: Validity): Promise<Identity> {
  const authority = new x509.X509Certificate(root.certificate.der);
  const address = isAddress(name);
  // Clients go by the alternative name; the common name is for people, where it fits.
  const commonName = address || name.length > MAX_COMMON_NAME ? [] : [{ CN: [name] }];
  return issue({
    subject: [{ O: ["Portico"] }, ...commonName],
    validity,
    issuer: { name: authority.subjectName, key: root.key },
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension([{ type: address ? "ip" : "dns", value: name }]),
      await x509.AuthorityKeyIdentifierExtension.create(authority.publicKey),
    ],
  });
}

export async function issueClient(root: Root, user: string, validity: Validity): Promise<Identity> {
  const authority = new x509.X509Certificate(root.certificate.der);
  return issue({
    // As a plain string, a name that starts with # would be read as hexadecimal DER.
    subject: new x509.Name([{ CN: [{ utf8String: user }] }]),
    validity,
    issuer: { name: authority.subjectName, key: root.key },
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.clientAuth]),
      await x509.AuthorityKeyIdentifierExtension.create(authority.publicKey),
    ],
  });
}
