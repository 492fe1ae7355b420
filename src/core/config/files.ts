import { errorText } from "../errors.ts";
import type { KeyPath, Problems } from "../schema/problems.ts";
import type { FileSettings } from "../settings/handlers.ts";
import type { RouteDraft } from "./schema.ts";

export const DEFAULT_FILES: FileSettings = {
  listing: undefined,
  dotfiles: false,
  followSymlinks: false,
  hide: [],
  fallback: undefined,
  cleanUrls: undefined,
  write: false,
  trash: undefined,
  readOnly: [],
  uploadFolders: [],
};

/** Only what the draft sets, so that it can be laid over other settings. */
export async function resolveFiles(
  draft: RouteDraft["files"],
  at: KeyPath,
  problems: Problems,
): Promise<Partial<FileSettings>> {
  const { follow_symlinks: followSymlinks, clean_urls: cleanUrls, ...same } = draft ?? {};
  for (const [index, pattern] of (same.hide ?? []).entries()) {
    const { HiddenPaths } = await import("../files/hidden-paths.ts");
    try {
      new HiddenPaths([pattern]);
    } catch (error) {
      problems.error([...at, "hide", index], errorText(error).replace(/\.$/, ""), "Correct the pattern.");
    }
  }
  return Object.fromEntries(
    Object.entries({ ...same, followSymlinks, cleanUrls }).filter(([, value]) => value !== undefined),
  );
}
