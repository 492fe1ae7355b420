import { optional, section } from "./declare.ts";
import { flag } from "./fields/scalars.ts";
import type { Paths } from "./paths.ts";
import type { Problems } from "./problems.ts";
import type { ServerDraft } from "./schema.ts";

export interface TlsSettings {
  readonly redirect: boolean;
}

export const tls = section({
  redirect: optional(flag, "Send plain requests to HTTPS. Default: false."),
});

export async function resolveTls(
  _name: string,
  draft: ServerDraft,
  _paths: Paths,
  _problems: Problems,
): Promise<TlsSettings> {
  return { redirect: draft.tls?.redirect ?? false };
}
