import type { AuthSettings } from "../settings/auth.ts";
import type { CorsSettings } from "../settings/settings.ts";
import type { KeyPath, Problems } from "./problems.ts";
import { mapTable } from "./read.ts";
import type { AuthDraft, ServerDraft } from "./schema.ts";

export function resolveCors(name: string, { cors }: ServerDraft, problems: Problems): CorsSettings | undefined {
  if (cors === undefined) return undefined;
  const { origins = [], credentials = false } = cors;
  if (credentials && origins.includes("*")) {
    const message = 'with "*" among the origins, any site could act as a signed-in visitor';
    problems.error([name, "cors", "credentials"], message, 'Name each origin, or remove "credentials".');
  }
  return { origins, credentials };
}

export function resolveAuth(draft: AuthDraft, at: KeyPath, problems: Problems): AuthSettings {
  const { users, forward, allow_ip, copy_headers, sign_in } = draft;
  for (const key of ["copy_headers", "sign_in"] as const) {
    if (draft[key] !== undefined && forward === undefined && !problems.failedAt([...at, "forward"]))
      problems.error([...at, key], 'this needs "forward"', "Name the sign-in service, or remove the key.");
  }
  const copied = copy_headers?.map((name) => name.toLowerCase());
  if (copied?.includes("host"))
    problems.error([...at, "copy_headers"], "Host can't be copied", 'Set it in "request_headers".');
  return {
    users: users && mapTable(users, (hash) => hash),
    forward: forward && { ...forward, copied, signIn: sign_in },
    allowed: allow_ip,
  };
}
