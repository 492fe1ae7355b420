import { latin1Bytes } from "../text/bytes.ts";
import { nameFromBytes, nameToBytes } from "../text/file-names.ts";

const DOT_SEGMENT = /\/(?:\.|%2e){1,2}(?:\/|$)/i;
const NEEDS_DECODING = /[\0%\x80-\xff]/;

function percent(code: number): string {
  return `%${code.toString(16).toUpperCase().padStart(2, "0")}`;
}

function byteOf(escaped: string): string {
  return String.fromCharCode(Number.parseInt(escaped.slice(1), 16));
}

/** RFC 3986 section 5.2.4, for escaped dots too. The result never climbs above `/`. */
export function removeDotSegments(path: string): string {
  if (!DOT_SEGMENT.test(path)) return path;
  const kept: string[] = [];
  let endsInFolder = false;
  for (const segment of path.slice(1).split("/")) {
    const dots = segment.replace(/%2e/gi, ".");
    endsInFolder = dots === "." || dots === "..";
    if (dots === "..") kept.pop();
    else if (dots !== ".") kept.push(segment);
  }
  if (endsInFolder) kept.push("");
  return `/${kept.join("/")}`;
}

/** One spelling for paths that mean the same (RFC 3986 section 6.2.2). A stray `%` is escaped, so that it can't join what follows. */
export function canonicalPath(path: string): string {
  return path.replace(/%[\da-f]{2}|[^\w.~!$&'()*+,;=:@/-]/gi, (found) => {
    if (found.length === 1) return percent(found.charCodeAt(0));
    return /[\w.~-]/.test(byteOf(found)) ? byteOf(found) : found.toUpperCase();
  });
}

/** The name that one segment stands for; undefined if an escape is malformed or a NUL. */
export function decodeSegment(segment: string): string | undefined {
  if (!NEEDS_DECODING.test(segment)) return segment;
  if (/%(?![\da-f]{2})|%00|\0/i.test(segment)) return undefined;
  return nameFromBytes(latin1Bytes(segment.replace(/%[\da-f]{2}/gi, byteOf)));
}

/** The names along a path, without empty or dot segments; undefined if it is malformed. */
export function decodePath(path: string): string[] | undefined {
  const names = removeDotSegments(path).split("/").filter(Boolean).map(decodeSegment);
  return names.every((name) => name !== undefined) ? names : undefined;
}

/** Writes a relative file path for a URL, whatever bytes its names hold. */
export function encodePath(path: string): string {
  return path.replace(/[^\w.~/-]+/gu, (run) => Array.from(nameToBytes(run), percent).join(""));
}

/** A request's target, after `redirect_internal`. */
export interface UrlPath {
  readonly path: string;
  /** With its `?`, or "". */
  readonly query: string;
  /** An exact rule rewrote it, so siblings of the requested URL don't map to siblings of `path`. */
  readonly aliased: boolean;
}

export function splitTarget(target: string): UrlPath {
  const mark = target.indexOf("?");
  if (mark === -1) return { path: target, query: "", aliased: false };
  return { path: target.slice(0, mark), query: target.slice(mark), aliased: false };
}

/** What is left of a path below a route's, which is "" or starts with a slash. It can't climb back above it. */
export function pathBelow(mount: string, path: string): string {
  if (mount === "") return path;
  let rest = removeDotSegments(path);
  for (let count = mount.split("/").length - 1; count > 0; count--) rest = rest.replace(/^\/+[^/]*/, "");
  return rest;
}
