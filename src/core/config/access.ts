import { pemBlocks, toPem } from "../certificates/encoding.ts";
import { readContents } from "../certificates/inspect.ts";
import { errorText } from "../errors.ts";
import type { KeyPath, Problems } from "../schema/problems.ts";
import { quote } from "../schema/problems.ts";
import { mapTable } from "../schema/read.ts";
import type { Readers } from "../schema/secrets.ts";
import type { AuthSettings } from "../settings/auth.ts";
import type { CorsSettings } from "../settings/settings.ts";
import { resolveOidc } from "./oidc.ts";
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

export async function resolveAuth(draft: AuthDraft, at: KeyPath, readers: Readers): Promise<AuthSettings> {
  const { users, page, oidc, client_ca, forward, allow_ip, copy_headers, sign_in } = draft;
  const { problems } = readers;
  if (page && users === undefined && !problems.failedAt([...at, "users"]))
    problems.error([...at, "page"], 'this needs "users"', "List who may sign in, or remove the key.");
  if (oidc !== undefined && users !== undefined)
    problems.error(
      [...at, "oidc"],
      'a visitor signs in by "users" or by "oidc", not by both',
      "Keep one of the two, or give each a route of its own.",
    );
  for (const key of ["copy_headers", "sign_in"] as const) {
    if (draft[key] !== undefined && forward === undefined && !problems.failedAt([...at, "forward"]))
      problems.error([...at, key], 'this needs "forward"', "Name the sign-in service, or remove the key.");
  }
  const copied = copy_headers?.map((name) => name.toLowerCase());
  if (copied?.includes("host"))
    problems.error([...at, "copy_headers"], "Host can't be copied", 'Set it in "request_headers".');
  return {
    users: users && mapTable(users, (hash) => hash),
    page: page || undefined,
    oidc: oidc && (await resolveOidc(oidc, [...at, "oidc"], readers)),
    clientRoots: client_ca === undefined ? undefined : await readClientRoots(client_ca, [...at, "client_ca"], readers),
    forward: forward && { ...forward, copied, signIn: sign_in },
    allowed: allow_ip,
  };
}

/** Only the certificates, as the text goes to the workers and the file may hold a key as well. */
async function readClientRoots(path: string, at: KeyPath, { paths, problems }: Readers): Promise<string | undefined> {
  const text = await paths.certificates(path, at);
  try {
    const roots = text === undefined ? undefined : pemBlocks("CERTIFICATE", text);
    if (roots?.every((root) => readContents(root).notAfter < Date.now()))
      problems.warn(at, "every certificate in this file has expired, so nobody is let in", "Replace the file.");
    for (const root of roots ?? []) readContents(root);
    return roots?.map((root) => toPem("CERTIFICATE", root)).join("");
  } catch (error) {
    problems.error(
      at,
      `${quote(paths.absolute(path))} holds a damaged certificate (${errorText(error)})`,
      "Copy the file again.",
    );
    return undefined;
  }
}
