// What a request leads to under a web root. It sends nothing, so that serving and `check --explain` can both ask it.

import type { Fields } from "../http/fields.ts";
import type { RequestHead } from "../http/request.ts";
import {
  canonicalPath,
  decodePath,
  encodePath,
  removeDotSegments,
  splitTarget,
  type UrlPath,
} from "../net/url-path.ts";
import { isPhpSource } from "./guarded-folders.ts";
import { registeredTypeOf } from "./media-types.ts";
import type { Found, Refused, WebRoot } from "./web-root.ts";

export const INDEXES = ["index.html", "index.htm"];
const PHP_INDEX = "index.php";
export const NOTHING_THERE: Refused = { status: 404, note: undefined };

export interface FileLookup {
  readonly kind: "file";
  readonly found: Found;
  /** The URL path under which it may be cached. */
  readonly key: string;
}

export interface ScriptLookup {
  readonly kind: "script";
  readonly found: Found;
  /** What follows the script's name in the path, decoded. */
  readonly pathInfo: string;
}

export interface Missing {
  readonly kind: "missing";
  readonly names: readonly string[];
  readonly refusal: Refused;
  /** Whether another request for the same path might get the fallback. */
  readonly varies?: boolean;
  /** The single-page app's file, if this request gets it. */
  readonly fallback?: FileLookup;
  /** The root's own page for 404. */
  readonly page?: Found | undefined;
}

export type Lookup =
  | FileLookup
  | ScriptLookup
  | Missing
  | { readonly kind: "listing"; readonly folder: Found }
  | { readonly kind: "redirect"; readonly location: string }
  | { readonly kind: "welcome" | "malformed" };

type FoundFile = Found & { readonly info: { readonly kind: "file" } };

function isFile(result: Found | Refused): result is FoundFile {
  return "info" in result && result.info.kind === "file";
}

/** `url` is the part below the root's mount. */
export async function lookUpPath(root: WebRoot, url: UrlPath, request: RequestHead): Promise<Lookup> {
  const asked = decodePath(url.path);
  if (asked === undefined) return { kind: "malformed" };
  const names = await spellingOnDisk(root, asked);
  const { runsPhp, write, cleanUrls = !write, welcomes } = root.settings;
  const asksForFolder = removeDotSegments(url.path).endsWith("/");
  const script = runsPhp ? await lookUpScript(root, names, asksForFolder) : undefined;
  if (script !== undefined) return script.kind === "script" ? script : withPage(root, script);
  const found = await root.find(names);
  if (isFile(found))
    return asksForFolder && names.length > 0
      ? withPage(root, { kind: "missing", names, refusal: NOTHING_THERE })
      : { kind: "file", found, key: url.path };
  if (cleanUrls && !asksForFolder && names.length > 0 && ("info" in found || found.note === undefined)) {
    const page = await root.find([...names.slice(0, -1), `${names.at(-1)}.html`]);
    if (isFile(page)) return { kind: "file", found: page, key: `/${encodePath(page.names.join("/"))}` };
  }
  if ("info" in found) return lookUpFolder(root, url, request, found);
  if (names.length === 0 && found.status === 404 && found.note === undefined && welcomes) return { kind: "welcome" };
  const isAbsent = found.note === undefined || (runsPhp && (await root.isOnlyOddlyNamed(names, found)));
  return missing(root, names, request, found, isAbsent);
}

/** A Mac asks for accented names in decomposed form, whichever form the disk holds. */
export async function spellingOnDisk(root: WebRoot, names: readonly string[]): Promise<string[]> {
  const spelt: string[] = [];
  for (const name of names) {
    const forms = /[^ -~]/.test(name) ? [...new Set([name, name.normalize("NFC"), name.normalize("NFD")])] : [];
    let chosen: string | undefined;
    for (const form of forms.length > 1 ? forms : []) {
      const found = await root.find([...spelt, form]);
      if ("status" in found && found.note === undefined) continue;
      chosen = form;
      break;
    }
    spelt.push(chosen ?? name);
  }
  return spelt;
}

/** The real URL path of a file that was requested by its other Unicode form or by a clean URL. */
export async function pathOnDisk(root: WebRoot, url: UrlPath): Promise<string | undefined> {
  const asked = decodePath(url.path) ?? [];
  const { mount, write, cleanUrls = !write } = root.settings;
  let names = await spellingOnDisk(root, asked);
  const page = [...names.slice(0, -1), `${names.at(-1)}.html`];
  const slash = url.path.endsWith("/") ? "/" : "";
  if (cleanUrls && slash === "" && isFile(await root.find(page)) && !isFile(await root.find(names))) names = page;
  return names.every((name, at) => name === asked[at]) ? undefined : `${mount}/${encodePath(names.join("/"))}${slash}`;
}

/** The first name that ends in `.php` decides, so that `/upload.jpg/x.php` can never run the picture. */
async function lookUpScript(
  root: WebRoot,
  names: string[],
  asksForFolder: boolean,
): Promise<ScriptLookup | Missing | undefined> {
  for (const [at, name] of names.entries()) {
    if (!name.endsWith(".php")) continue;
    const found = await root.find(names.slice(0, at + 1), "script");
    if ("info" in found && found.info.kind === "directory") continue;
    if (isScript(found) && !root.mayRun(found)) return frontController(root, names);
    // A title such as /wiki/Index.php, where there is no folder "wiki", is the front controller's.
    const folder = isScript(found) ? found : await root.find(names.slice(0, at));
    if ("status" in folder && folder.note === undefined) return undefined;
    if (!isScript(found)) return { kind: "missing", names, refusal: "status" in found ? found : NOTHING_THERE };
    const pathInfo = ["", ...names.slice(at + 1), ...(asksForFolder ? [""] : [])].join("/");
    // An escaped slash could bring dot segments back.
    if (/(?:^|[/\\])\.\.(?:[/\\]|$)/.test(pathInfo)) return { kind: "missing", names, refusal: NOTHING_THERE };
    return { kind: "script", found, pathInfo };
  }
  return undefined;
}

/** A script that `php.scripts` leaves out counts as one that is not there. */
async function frontController(root: WebRoot, names: string[]): Promise<ScriptLookup | Missing> {
  const front = await root.find([PHP_INDEX], "front");
  if (isScript(front) && root.mayRun(front)) return { kind: "script", found: front, pathInfo: "" };
  return { kind: "missing", names, refusal: { status: 404, note: "it is not in php.scripts" } };
}

function isScript(result: Found | Refused): result is FoundFile {
  return isFile(result) && result.realPath.endsWith(".php");
}

async function lookUpFolder(root: WebRoot, url: UrlPath, request: RequestHead, folder: Found): Promise<Lookup> {
  const { names } = folder;
  const { runsPhp, write, listing = !runsPhp } = root.settings;
  const location = slashRedirect(request, url);
  if (location !== undefined) return { kind: "redirect", location };
  // An uploaded index.html must not replace the page used to upload or delete files.
  if (listing && (write === "add" || (write && /[?&]format=/.test(url.query)))) return { kind: "listing", folder };
  const script = runsPhp ? await root.find([...names, PHP_INDEX], "script") : NOTHING_THERE;
  if (isScript(script) && root.mayRun(script)) return { kind: "script", found: script, pathInfo: "" };
  if ("status" in script && script.note !== undefined)
    return withPage(root, { kind: "missing", names, refusal: { ...script, note: `${PHP_INDEX}: ${script.note}` } });
  for (const name of INDEXES) {
    const index = await root.find([...names, name]);
    // An index that a rule refuses still counts, so that no listing is shown in its place.
    if ("status" in index && index.note !== undefined)
      return withPage(root, { kind: "missing", names, refusal: index });
    if (isFile(index)) return { kind: "file", found: index, key: url.path.endsWith("/") ? url.path : `${url.path}/` };
  }
  if (listing) return { kind: "listing", folder };
  const note = `no ${runsPhp ? "index.php or " : ""}index.html, and files.listing is off`;
  return missing(root, names, request, { status: 404, note }, true);
}

async function missing(
  root: WebRoot,
  names: readonly string[],
  request: RequestHead,
  refusal: Refused,
  mayBeTheApps: boolean,
): Promise<Lookup> {
  const { fallback, runsPhp, write } = root.settings;
  const front = runsPhp && mayBeTheApps ? await root.find([PHP_INDEX], "front") : NOTHING_THERE;
  if (isScript(front) && root.mayRun(front)) return { kind: "script", found: front, pathInfo: "" };
  if ("status" in front && front.note?.includes("link"))
    return withPage(root, { kind: "missing", names, refusal: { status: 404, note: `${PHP_INDEX}: ${front.note}` } });
  // A program that syncs must be told that a file is missing.
  if (fallback === undefined || write || refusal.status !== 404)
    return withPage(root, { kind: "missing", names, refusal });
  const result = { kind: "missing", names, refusal, varies: true } as const;
  if (!asksForPage(names, request.fields)) return withPage(root, result);
  const found = await root.find(decodePath(fallback) ?? []);
  if (isFile(found)) return { ...result, fallback: { kind: "file", found, key: fallback } };
  return withPage(root, {
    ...result,
    refusal: { status: 404, note: "the file that files.fallback names is not there" },
  });
}

async function withPage(root: WebRoot, result: Missing): Promise<Missing> {
  const page = result.refusal.status === 404 ? await root.find(["404.html"]) : NOTHING_THERE;
  return isFile(page) ? { ...result, page } : result;
}

/** Where to send a client that asked for a folder without its slash. */
export function slashRedirect({ target }: RequestHead, url: UrlPath): string | undefined {
  const asked = splitTarget(target);
  if (url.aliased || asked.path.endsWith("/")) return undefined;
  const path = removeDotSegments(asked.path);
  // Two leading slashes would name another host.
  return path.endsWith("/") ? undefined : `${canonicalPath(path).replace(/^\/+/, "/")}/${asked.query}`;
}

/** Whether a request for something that is not there asks for a page of an app, and not for one of its assets. */
function asksForPage(names: readonly string[], fields: Fields): boolean {
  const name = names.at(-1) ?? "";
  const accept = fields.get("accept") ?? "*/*";
  const type = registeredTypeOf(name);
  if (names.some((each) => each.startsWith(".")) || (type !== undefined && type !== "text/html" && !name.includes("@")))
    return false;
  if (!/^(?:document|i?frame|empty)$/.test(fields.get("sec-fetch-dest") ?? "document")) return false;
  return accept.includes("text/html") || (accept === "*/*" && !name.includes("."));
}

/** Whether a root that stands before an app may answer. That app may be the one that runs the root's PHP. */
export function isPlainFile(result: Lookup): boolean {
  return (
    result.kind === "file" &&
    ![result.found.path, result.found.realPath].some((path) => isPhpSource(path.replace(/.*[/\\]/, "")))
  );
}
