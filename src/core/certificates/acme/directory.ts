import type * as v from "valibot";
import type { Clock } from "../../platform/clock.ts";
import type { AcmeSettings } from "../../settings/tls.ts";
import { checked, DIRECTORY, readObject } from "./answers.ts";
import type { Send } from "./transport.ts";

const MAX_PROFILES_TEXT = 300;

export const NEEDS_BINDING =
  'the authority opens accounts only with an external account binding. Copy its key ID and HMAC key to "kid" and "key" in tls.acme.eab';

export type Directory = v.InferOutput<typeof DIRECTORY>;

/** RFC 8555 section 7.1.1. */
export async function readDirectory(send: Send, clock: Clock, url: string): Promise<Directory> {
  return readObject(DIRECTORY, "an ACME directory", checked(await send("GET", url), clock));
}

/** An authority without profiles would ignore the name, and issue a kind of certificate that was not asked for. */
export function whyNoProfile({ meta }: Directory, { profile }: AcmeSettings): string | undefined {
  const offered = Object.keys(meta?.profiles ?? {});
  if (profile === undefined || offered.includes(profile)) return undefined;
  const names = offered.map((name) => JSON.stringify(name)).join(", ");
  const fix = names
    ? `Set tls.acme.profile to one of ${names.slice(0, MAX_PROFILES_TEXT)}`
    : "It offers none, so remove tls.acme.profile";
  return `the authority has no profile ${JSON.stringify(profile)}. ${fix}`;
}
