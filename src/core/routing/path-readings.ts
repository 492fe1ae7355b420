// Apps differ in how they read a path. A rule for a path has to hold under every way of reading it.
import { removeDotSegments } from "../net/url-path.ts";

/** A path with none of these has one reading, apart from its case. */
const ODD = /[%;\\]|\/[/.]/;
/** How much text may be produced for one request. A real path has a handful of readings. */
const MAX_WORK = 256 * 1024;

function decoding(pattern: RegExp): (path: string) => string {
  return (path) => path.replace(pattern, (escaped) => String.fromCharCode(Number.parseInt(escaped.slice(1), 16)));
}

function resolveDots(path: string): string {
  // Escaped dots are left for the decoding steps.
  return removeDotSegments(path.replaceAll("%", "%25")).replaceAll("%25", "%");
}

/** What one app or another does to a path. They may come in any order, and more than once. */
const STEPS: readonly ((path: string) => string)[] = [
  decoding(/%[\da-f]{2}/gi),
  decoding(/%(?!2f)[\da-f]{2}/gi),
  decoding(/%(?!2f|5c|3b|25|3f|23|00)[\da-f]{2}/gi),
  removeDotSegments,
  resolveDots,
  (path) => path.replaceAll("\\", "/"),
  (path) => path.replace(/\/{2,}/g, "/"),
  (path) => path.replace(/;[^/]*/g, ""),
  (path) => path.replace(/;.*/s, ""),
  (path) => path.replace(/[?#\0].*/s, ""),
  // A URL parser takes what follows two slashes for a host.
  (path) => path.replace(/^\/\/+[^/]*\/?/, "/"),
];

/** Every path that an app might take this one for, itself included. Undefined if there are too many to try. */
export function readingsOf(path: string): Iterable<string> | undefined {
  if (!ODD.test(path)) return [path];
  const readings = new Set([path]);
  let work = 0;
  for (const reading of readings) {
    work += reading.length + 64;
    if (work > MAX_WORK) return undefined;
    for (const step of STEPS) readings.add(step(reading));
  }
  return readings;
}
