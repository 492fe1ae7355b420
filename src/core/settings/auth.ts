import type { AddressRange } from "../net/addresses.ts";
import type { Target } from "./handlers.ts";

export interface AuthSettings {
  /** bcrypt hashes by name. */
  readonly users: ReadonlyMap<string, string> | undefined;
  readonly forward: ForwardAuthSettings | undefined;
  /** `allow_ip` */
  readonly allowed: readonly AddressRange[] | undefined;
}

export interface ForwardAuthSettings {
  readonly service: Target;
  readonly authority: string;
  /** Path and query. */
  readonly target: string;
  /** `copy_headers`, in lower case. */
  readonly copied?: readonly string[];
  /** Where a bare 401 sends a browser. */
  readonly signIn?: string | undefined;
}

export function hasChecks(auth: AuthSettings): boolean {
  return auth.allowed !== undefined || signsIn(auth);
}

export function signsIn(auth: AuthSettings | undefined): boolean {
  return (auth?.users ?? auth?.forward) !== undefined;
}

/** The same text for rules that admit the same clients. */
export function fingerprintOf(auth: AuthSettings | undefined): string {
  const plain = (_key: string, value: unknown): unknown =>
    value instanceof Map ? [...value].sort() : typeof value === "bigint" ? String(value) : value;
  return JSON.stringify(auth ?? {}, plain);
}
