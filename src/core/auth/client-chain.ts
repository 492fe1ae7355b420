// Checks a client's certificate (RFC 5280 section 6.1). The runtimes' own verdict can't serve: a handshake is for a
// whole host, whose routes may each have other roots. The X.509 library is slow to load, so import this dynamically.
import "@abraham/reflection";
import * as x509 from "@peculiar/x509";

type Certificate = x509.X509Certificate;

const MAX_CHAIN = 6;
const ANY_PURPOSE = "2.5.29.37.0";
/** Key usage, alternative names, basic constraints, policies and extended key usage. */
const UNDERSTOOD = new Set(["2.5.29.15", "2.5.29.17", "2.5.29.19", "2.5.29.32", "2.5.29.37"]);
const NAME_CONSTRAINTS = "2.5.29.30";

export interface Holder {
  readonly user: string;
  /** In PEM, as the settings have it. */
  readonly root: string;
  /** When the first certificate of the chain expires. */
  readonly until: number;
}

function isCurrent({ notBefore, notAfter }: Certificate, now: number): boolean {
  return notBefore.getTime() <= now && now <= notAfter.getTime();
}

function allowsUse(certificate: Certificate, flags: number): boolean {
  return ((certificate.getExtension(x509.KeyUsagesExtension)?.usages ?? flags) & flags) !== 0;
}

/** Why a certificate that the client sent can't be in its chain. */
function faultOf(certificate: Certificate, now: number): string | undefined {
  const purposes = certificate.getExtension(x509.ExtendedKeyUsageExtension)?.usages;
  if (!isCurrent(certificate, now)) return "has expired, or is not valid yet";
  if (purposes?.every((purpose) => purpose !== x509.ExtendedKeyUsage.clientAuth && purpose !== ANY_PURPOSE))
    return "is not meant for a client";
  const unknown = certificate.extensions.find(
    ({ type, critical }) => type === NAME_CONSTRAINTS || (critical && !UNDERSTOOD.has(type)),
  );
  return unknown && `has the extension ${unknown.type}, which Portico does not check`;
}

/** `below` counts the authorities between this one and the client. An old root may lack the extension that says what it is. */
async function hasSigned(issuer: Certificate, subject: Certificate, below: number, isRoot: boolean): Promise<boolean> {
  const { ca = isRoot && issuer.subject === issuer.issuer, pathLength = below } =
    issuer.getExtension(x509.BasicConstraintsExtension) ?? {};
  if (issuer.subject !== subject.issuer || !ca || pathLength < below) return false;
  if (!allowsUse(issuer, x509.KeyUsageFlags.keyCertSign) || subject.signatureAlgorithm.hash?.name === "SHA-1")
    return false;
  return subject.verify({ publicKey: issuer.publicKey, signatureOnly: true }).catch(() => false);
}

async function findIssuer(
  among: Certificate[],
  path: Certificate[],
  areRoots: boolean,
): Promise<Certificate | undefined> {
  const subject = path.at(-1) as Certificate;
  for (const each of among)
    if (!path.includes(each) && (await hasSigned(each, subject, path.length - 1, areRoots))) return each;
  return undefined;
}

/** Who holds the chain's first certificate, or why that certificate is refused. */
export async function holderOf(chain: readonly Uint8Array[], rootsPem: string, now: number): Promise<Holder | string> {
  const [own, ...sent] = chain.slice(0, MAX_CHAIN).map((der) => new x509.X509Certificate(new Uint8Array(der)));
  if (own === undefined) return "was not sent";
  const { digitalSignature, keyAgreement } = x509.KeyUsageFlags;
  const fault = faultOf(own, now) ?? (allowsUse(own, digitalSignature | keyAgreement) ? undefined : "may not sign");
  if (fault !== undefined) return fault;
  const roots = x509.PemConverter.decode(rootsPem)
    .map((der) => new x509.X509Certificate(der))
    .filter((root) => isCurrent(root, now));
  const intermediates = sent.filter((each) => faultOf(each, now) === undefined);
  const path = [own];
  // The file may list the client's own certificate.
  let root = roots.find((each) => each.equal(own)) ?? (await findIssuer(roots, path, true));
  while (root === undefined) {
    const issuer = await findIssuer(intermediates, path, false);
    if (issuer === undefined) return "does not come from a root in client_ca";
    path.push(issuer);
    root = await findIssuer(roots, path, true);
  }
  const user = own.subjectName.getField("CN").at(-1) || own.subject;
  const until = Math.min(...[...path, root].map(({ notAfter }) => notAfter.getTime()));
  return user === "" ? "has no subject" : { user, until, root: root.toString("pem").trim() };
}
