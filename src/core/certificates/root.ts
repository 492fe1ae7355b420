import { errorText, PorticoError } from "../errors.ts";
import { type DataFolder, PRIVATE_FILE, PUBLIC_FILE } from "../storage/data-folder.ts";
import type { Constraints } from "./constraints.ts";
import { fromPem, shortHash, toPem } from "./encoding.ts";
import type { Root } from "./inspect.ts";
import { type Certificate, isKeyOf, isSignedBy, readCertificate, readPrivateKey } from "./inspect.ts";
import { rootValidity } from "./validity.ts";

// A root is two files, made in three steps: the certificate under a pending
// name derived from its key, then the key, then the certificate's real name.
// Creating the key is exclusive and is the commit point. Any process can take
// the last step, so there is no lock, and a crash needs no repair.

export const ROOT_CERTIFICATE = "ca/root.crt";
const ROOT_KEY = "ca/root.key";

/** Needs no key, and writes nothing. Undefined if there is no root yet. */
export async function readRootCertificate(data: DataFolder): Promise<Certificate | undefined> {
  const text = await data.read(ROOT_CERTIFICATE);
  if (text === undefined) return undefined;
  return readCertificate(text).catch((error: unknown) => {
    throw rootError(data, ROOT_CERTIFICATE, `is damaged (${errorText(error)})`);
  });
}

/** `constraints` are for a root that has yet to be made. */
export async function openRoot(data: DataFolder, now: number, constraints: Constraints): Promise<Root> {
  const existing = await loadRoot(data);
  if (existing !== undefined) {
    // A folder that has a root is usable even when it can't be written.
    await data.prepare().catch(() => {});
    return existing;
  }
  await data.prepare();
  await proposeRoot(data, now, constraints);
  const root = await loadRoot(data);
  if (root === undefined) throw rootError(data, ROOT_KEY, "is missing");
  return root;
}

async function pendingName(key: string): Promise<string> {
  return `ca/pending-${await shortHash(new TextEncoder().encode(key))}.crt`;
}

async function proposeRoot(data: DataFolder, now: number, constraints: Constraints): Promise<void> {
  const { issueRoot } = await import("./issue.ts");
  const { cert, key } = await issueRoot(rootValidity(now), constraints);
  const pending = await pendingName(key);
  await data.replace(pending, cert, PUBLIC_FILE);
  if (!(await data.create(ROOT_KEY, key, PRIVATE_FILE))) await data.discard(pending);
}

async function loadRoot(data: DataFolder): Promise<Root | undefined> {
  // Read in the reverse of the order of writing, so that a root being made never looks keyless.
  const published = await data.read(ROOT_CERTIFICATE);
  const key = await data.read(ROOT_KEY);
  if (key === undefined && published === undefined) return undefined;
  if (key === undefined) throw rootError(data, ROOT_KEY, "is missing");
  const cert = published ?? (await publishPending(data, key));
  if (cert === undefined) throw rootError(data, ROOT_CERTIFICATE, "is missing");
  return checkRoot(data, cert, key);
}

async function publishPending(data: DataFolder, key: string): Promise<string | undefined> {
  const pending = await pendingName(key);
  const cert = await data.read(pending);
  if (cert !== undefined) {
    await data.create(ROOT_CERTIFICATE, cert, PUBLIC_FILE);
    await data.discard(pending);
  }
  return data.read(ROOT_CERTIFICATE);
}

async function checkRoot(data: DataFolder, certText: string, keyText: string): Promise<Root> {
  let file = ROOT_CERTIFICATE;
  try {
    const certificate = await readCertificate(certText);
    if (!(await isSignedBy(certificate, certificate))) throw new Error("its signature is wrong");
    file = ROOT_KEY;
    const key = await readPrivateKey(fromPem("PRIVATE KEY", keyText));
    if (!(await isKeyOf(certificate, key))) throw new Error(`it does not match ${data.path(ROOT_CERTIFICATE)}`);
    return { pem: toPem("CERTIFICATE", certificate.der), certificate, key };
  } catch (error) {
    throw rootError(data, file, `is damaged or belongs to another authority (${errorText(error)})`);
  }
}

function rootError(data: DataFolder, file: string, problem: string): PorticoError {
  return new PorticoError(
    "CERTIFICATE",
    `The root ${file === ROOT_KEY ? "key" : "certificate"} ${data.path(file)} ${problem}. Restore it from a backup, ` +
      `or move ${data.path("ca")} away to get a new root, which every device must then trust again.`,
  );
}
