import type { SecureContextOptions } from "node:tls";
import type { TlsOffer } from "../../core/platform/sockets.ts";
import { SERVER_TLS } from "./tls-choices.ts";

/** The handshake accepts any certificate; the core verifies it for each route. */
export const ASK_FOR_CERTIFICATE = { requestCert: true, rejectUnauthorized: false };

export interface PeerCertificate {
  readonly raw?: Uint8Array;
  readonly issuerCertificate?: PeerCertificate;
}

/** Make a context from these for each connection. A shared one would resume sessions, which forget the client's chain. */
export function askingOptions({ identity, clientRoots }: TlsOffer): SecureContextOptions {
  return { ...identity, ...SERVER_TLS, ca: clientRoots };
}

/** A root names itself as its issuer. */
export function chainFrom(first: PeerCertificate | null | undefined): Uint8Array[] {
  const seen = new Set<PeerCertificate>();
  for (let each = first; each?.raw !== undefined && !seen.has(each); each = each.issuerCertificate) seen.add(each);
  return [...seen].map(({ raw }) => raw as Uint8Array);
}
