import type { AcmeSettings } from "../../settings/tls.ts";
import type { CertificateContext } from "../context.ts";
import type { AcmeStore } from "./store.ts";

/** What every step of one order shares. */
export interface OrderContext {
  readonly services: CertificateContext;
  readonly settings: AcmeSettings;
  readonly store: AcmeStore;
  readonly signal: AbortSignal;
}
