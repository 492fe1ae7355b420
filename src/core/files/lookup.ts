// What a GET leads to under a web root. It sends nothing, so that serving and `check --explain` can both ask it.
import type { RequestHead } from "../http/request.ts";
import type { UrlPath } from "../net/url-path.ts";
import { canonicalPath, decodePath, removeDotSegments, splitTarget } from "../net/url-path.ts";
import { asksForPage } from "./fallback.ts";
import type { Found, Refused, WebRoot } from "./web-root.ts";

const INDEXES = ["index.html", "index.htm"];
export const NOTHING_THERE: Refused = { status: 404, note: undefined };

export type Lookup =
  /** `key` is the URL path under which the file may be cached. */
  | { readonly kind: "file"; readonly found: Found; readonly key: string }
  | { readonly kind: "listing"; readonly folder: Found }
  | { readonly kind: "redirect"; readonly location: string }
  | { readonly kind: "welcome" | "malformed" }
  /** `fallback` is the single-page app's file, if this request gets it. `varies` means that another request might. */
  | {
      readonly kind: "missing";
      readonly names: readonly string[];
      readonly refusal: Refused;
      readonly varies?: boolean;
      readonly fallback?: { readonly found: Found; readonly key: string };
    };

export async function lookUpPath(
  root: WebRoot,
  url: UrlPath,
  request: RequestHead,
  welcomes: boolean,
): Promise<Lookup> {
  const names = decodePath(url.path);
  if (names === undefined) return { kind: "malformed" };
  const found = await root.find(names);
  if ("status" in found) {
    const rootIsMissing = names.length === 0 && found.status === 404 && found.note === undefined;
    return rootIsMissing && welcomes ? { kind: "welcome" } : missing(root, names, request, found);
  }
  if (found.info.kind === "directory") return lookUpFolder(root, url, request, found);
  if (removeDotSegments(url.path).endsWith("/")) return { kind: "missing", names, refusal: NOTHING_THERE };
  return { kind: "file", found, key: url.path };
}

async function lookUpFolder(root: WebRoot, url: UrlPath, request: RequestHead, folder: Found): Promise<Lookup> {
  const { names } = folder;
  const location = slashRedirect(request, url);
  if (location !== undefined) return { kind: "redirect", location };
  for (const name of INDEXES) {
    const index = await root.find([...names, name]);
    // An index that a rule refuses still counts, so that no listing is shown in its place.
    if ("status" in index && index.note !== undefined) return { kind: "missing", names, refusal: index };
    if ("info" in index && index.info.kind === "file")
      return { kind: "file", found: index, key: url.path.endsWith("/") ? url.path : `${url.path}/` };
  }
  if (root.settings.listing) return { kind: "listing", folder };
  return missing(root, names, request, { status: 404, note: "no index.html, and files.listing is off" });
}

async function missing(
  root: WebRoot,
  names: readonly string[],
  request: RequestHead,
  refusal: Refused,
): Promise<Lookup> {
  const { fallback } = root.settings;
  if (fallback === undefined || refusal.status !== 404) return { kind: "missing", names, refusal };
  const result = { kind: "missing", names, refusal, varies: true } as const;
  if (!asksForPage(names, request.fields)) return result;
  const found = await root.find(decodePath(fallback) ?? []);
  if ("info" in found && found.info.kind === "file") return { ...result, fallback: { found, key: fallback } };
  return { ...result, refusal: { status: 404, note: "the file that files.fallback names is not there" } };
}

/** Where to send a client that asked for a folder without its slash. */
export function slashRedirect({ target }: RequestHead, url: UrlPath): string | undefined {
  const asked = splitTarget(target);
  if (url.aliased || asked.path.endsWith("/")) return undefined;
  const path = removeDotSegments(asked.path);
  // Two leading slashes would name another host.
  return path.endsWith("/") ? undefined : `${canonicalPath(path).replace(/^\/+/, "/")}/${asked.query}`;
}
