import "@abraham/reflection";
import * as x509 from "@peculiar/x509";
import type { Identity } from "../../platform/sockets.ts";
import { type Bytes, encode, toPem } from "../encoding.ts";
import { SIGNATURE_ALGORITHM } from "../inspect.ts";
import { newKey } from "../issue.ts";
import { leafValidity } from "../validity.ts";

const ACME_IDENTIFIER = "1.3.6.1.5.5.7.1.31";
const OCTET_STRING = 0x04;

/** The self-signed certificate of RFC 8737 section 3. Its critical extension makes every other client refuse it. */
export async function challengeCertificate(name: string, digest: Bytes, now: number): Promise<Identity> {
  const keys = await newKey();
  const { notBefore, notAfter } = leafValidity(now);
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: [{ CN: ["Portico ACME challenge"] }],
    notBefore: new Date(notBefore),
    notAfter: new Date(notAfter),
    keys,
    signingAlgorithm: SIGNATURE_ALGORITHM,
    extensions: [
      new x509.SubjectAlternativeNameExtension([{ type: "dns", value: name }]),
      new x509.Extension(ACME_IDENTIFIER, true, encode(OCTET_STRING, digest)),
    ],
  });
  return { cert: toPem("CERTIFICATE", new Uint8Array(certificate.rawData)), key: keys.pem };
}
