import { HostMap } from "../net/hosts.ts";
import type { AuthSettings, CorsSettings, ServerSettings } from "../settings/settings.ts";
import { EVERY_DOMAIN } from "../settings/settings.ts";
import { type Problems, quote } from "./problems.ts";
import { mapTable } from "./read.ts";
import type { ServerDraft } from "./schema.ts";

export function resolveCors(name: string, { cors }: ServerDraft, problems: Problems): CorsSettings | undefined {
  if (cors === undefined) return undefined;
  const { origins = [], credentials = false } = cors;
  if (credentials && origins.includes("*")) {
    const message = 'with "*" among the origins, any site could act as a signed-in visitor';
    problems.error([name, "cors", "credentials"], message, 'Name each origin, or remove "credentials".');
  }
  return { origins, credentials };
}

export function resolveAuth({ auth }: ServerDraft): Map<string, AuthSettings> {
  return mapTable(auth, ({ users, forward, allow_ip }) => ({
    users: users && mapTable(users, (hash) => hash),
    forward,
    allowed: allow_ip,
  }));
}

/** Portico sees no requests inside TLS that it passes through, so it can't ask anyone to sign in there. */
export function checkPassThrough({ name, auth, proxies }: ServerSettings, problems: Problems): void {
  if (auth.size === 0) return;
  const byDomain = new HostMap(auth);
  for (const [domain, { open, secure }] of proxies) {
    const own = byDomain.get(domain);
    const rule = own ?? auth.get(EVERY_DOMAIN);
    if ((secure ?? open)?.to[0]?.kind !== "tls" || (rule?.users ?? rule?.forward) === undefined) continue;
    const message = `${quote(domain)} is passed through as tls://, where nobody can be asked to sign in`;
    problems.error(
      [name, "auth"],
      message,
      `Give ${quote(domain)} an entry of its own: {}, or one with only "allow_ip".`,
    );
  }
}
