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

/** Clients' certificates have a root of their own, so that neither kind can pass for the other. */
const KINDS = {
  local: { folder: "ca", cost: "which every device must then trust again" },
  client: { folder: "client-ca", cost: "which makes every client certificate invalid" },
} as const;

export type RootKind = keyof typeof KINDS;

interface Place {
  readonly data: DataFolder;
  readonly kind: RootKind;
  readonly certificate: string;
  readonly key: string;
}

export function placeOf(data: DataFolder, kind: RootKind): Place {
  const { folder } = KINDS[kind];
  return { data, kind, certificate: `${folder}/root.crt`, key: `${folder}/root.key` };
}

/** Needs no key, and writes nothing. Undefined if there is no root yet. */
export async function readRootCertificate(data: DataFolder): Promise<Certificate | undefined> {
  const text = await data.read(ROOT_CERTIFICATE);
  if (text === undefined) return undefined;
  return readCertificate(text).catch((error: unknown) => {
    throw rootError(placeOf(data, "local"), ROOT_CERTIFICATE, `is damaged (${errorText(error)})`);
  });
}

/** `constraints` are for a root that has yet to be made. */
export async function openRoot(
  data: DataFolder,
  now: number,
  constraints: Constraints,
  kind: RootKind = "local",
): Promise<Root> {
  const place = placeOf(data, kind);
  const existing = await loadRoot(place);
  if (existing !== undefined) {
    // A folder that has a root is usable even when it can't be written.
    await data.prepare().catch(() => {});
    return existing;
  }
  await data.prepare();
  await proposeRoot(place, now, constraints);
  const root = await loadRoot(place);
  if (root === undefined) throw rootError(place, place.key, "is missing");
  return root;
}

async function pendingName({ kind }: Place, key: string): Promise<string> {
  return `${KINDS[kind].folder}/pending-${await shortHash(new TextEncoder().encode(key))}.crt`;
}

async function proposeRoot(place: Place, now: number, constraints: Constraints): Promise<void> {
  const { issueRoot } = await import("./issue.ts");
  const { cert, key } = await issueRoot(rootValidity(now), constraints, place.kind);
  const pending = await pendingName(place, key);
  await place.data.replace(pending, cert, PUBLIC_FILE);
  if (!(await place.data.create(place.key, key, PRIVATE_FILE))) await place.data.discard(pending);
}

async function loadRoot(place: Place): Promise<Root | undefined> {
  // Read in the reverse of the order of writing, so that a root being made never looks keyless.
  const published = await place.data.read(place.certificate);
  const key = await place.data.read(place.key);
  if (key === undefined && published === undefined) return undefined;
  if (key === undefined) throw rootError(place, place.key, "is missing");
  const cert = published ?? (await publishPending(place, key));
  if (cert === undefined) throw rootError(place, place.certificate, "is missing");
  return checkRoot(place, cert, key);
}

async function publishPending(place: Place, key: string): Promise<string | undefined> {
  const pending = await pendingName(place, key);
  const cert = await place.data.read(pending);
  if (cert !== undefined) {
    await place.data.create(place.certificate, cert, PUBLIC_FILE);
    await place.data.discard(pending);
  }
  return place.data.read(place.certificate);
}

async function checkRoot(place: Place, certText: string, keyText: string): Promise<Root> {
  let file = place.certificate;
  try {
    const certificate = await readCertificate(certText);
    if (!(await isSignedBy(certificate, certificate))) throw new Error("its signature is wrong");
    file = place.key;
    const key = await readPrivateKey(fromPem("PRIVATE KEY", keyText));
    if (!(await isKeyOf(certificate, key))) throw new Error(`it does not match ${place.data.path(place.certificate)}`);
    return { pem: toPem("CERTIFICATE", certificate.der), certificate, key };
  } catch (error) {
    throw rootError(place, file, `is damaged or belongs to another authority (${errorText(error)})`);
  }
}

function rootError(place: Place, file: string, problem: string): PorticoError {
  return new PorticoError(
    "CERTIFICATE",
    `The root ${file === place.key ? "key" : "certificate"} ${place.data.path(file)} ${problem}. Restore it from a backup, ` +
      `or move ${place.data.path(KINDS[place.kind].folder)} away to get a new root, ${KINDS[place.kind].cost}.`,
  );
}
