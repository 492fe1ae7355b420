import * as v from "valibot";
import { isAddress, normalAddress } from "../../net/addresses.ts";
import { normalHost } from "../../net/hosts.ts";
import type { Target } from "../../settings/handlers.ts";
import { field } from "../declare.ts";
import { BadValue, quote } from "../problems.ts";
import { splitUrl } from "./hosts.ts";
import { PORTS, parseFilePath, parseNumber, trim } from "./scalars.ts";

const URL_FIX =
  'Write it like 3000, "nas.test:3000", "https://nas.test", "tls://nas.test:443" or "unix:/run/app.sock".';
const PATH_FIX =
  'Remove it. For a redirect, write "routes": { HOST: { "redirect": URL } }; redirect_internal changes the paths that an app sees.';

export function parseAgentName(value: string): string {
  const name = trim(value).toLowerCase();
  if (/^[\w.-]{1,64}$/.test(name)) return name;
  throw new BadValue(`${quote(value)} is not a name for an agent`, "Use up to 64 letters, digits, dots and hyphens.");
}

/** The path of a `unix` target is left as written. */
function parseTargetUrl(value: string | number): Target {
  const url = trim(String(value));
  const bare = /^:?(-?[\d.]+)$/.exec(url)?.[1];
  if (bare !== undefined && !isAddress(bare)) return { kind: "http", host: "", port: parseNumber(bare, PORTS) };
  if (/^[~./]|^[a-z]:[/\\](?!\/)/i.test(url))
    throw new BadValue(
      `${quote(url)} is a path, not an app`,
      'In "routes", write { "root": FOLDER } or { "redirect": PATH }.',
    );
  const socket = /^unix:(?:\/\/)?(.*)$/is.exec(url)?.[1];
  if (socket) return { kind: "unix", path: parseFilePath(socket) };
  const agent = /^agent:\/\/(.*?)\/?$/is.exec(url)?.[1];
  if (agent !== undefined) return { kind: "agent", name: parseAgentName(agent) };
  const { scheme, host: written, port, rest } = splitUrl(url);
  const kind = scheme ?? (port === undefined ? undefined : "http");
  const refuse = (fault: string, fix: string): BadValue => new BadValue(`${quote(url)} ${fault}`, fix);
  // The URL is not repeated, because it holds a password.
  if (written.includes("@")) throw new BadValue("the URL has a user name or password", "Remove them.");
  if (kind !== "http" && kind !== "https" && kind !== "h2c" && kind !== "tls")
    throw refuse("is not the URL of an app", URL_FIX);
  const host = written.includes(":") && !written.startsWith("[") ? undefined : normalHost(written);
  if (host === undefined) throw refuse("has no valid host and port", URL_FIX);
  if (rest !== "" && rest !== "/") throw refuse("has a path", PATH_FIX);
  return { kind, host, port: parseNumber(port ?? (kind === "http" || kind === "h2c" ? 80 : 443), PORTS) };
}

const ADDRESS = v.union([v.string(), v.number()], "a port, a host and a port, or a URL");

export const targetUrl = field(ADDRESS, parseTargetUrl);

export const fastCgiAddress = field(
  v.union(ADDRESS.options, 'a socket such as "unix:/run/php/php-fpm.sock", or a port'),
  (value) => {
    const text = trim(String(value));
    if (!/^(?!unix:)[a-z]+:\/\//i.test(text)) return parseTargetUrl(text.startsWith("/") ? `unix:${text}` : text);
    throw new BadValue(
      `${quote(text)} is a URL, but php-fpm speaks FastCGI`,
      'Write it like "unix:/run/php/php-fpm.sock" or "127.0.0.1:9000".',
    );
  },
);

/** A list is a pool, unless it is a host without a port, and then a port. */
export const targetUrls = field(
  v.union([ADDRESS, v.array(v.nullable(ADDRESS))], "a port, a URL, or a list of them"),
  (value, warn): Target[] => {
    const [first, second, ...more] = [value].flat();
    const isHost =
      first === null || (typeof first === "string" && (!/:|^\d+$/.test(first) || normalAddress(first) !== undefined));
    if (isHost && second !== undefined && second !== null && more.length === 0)
      return [targetPair.parse([first, second], warn)];
    const urls = [value].flat().map((each) => each ?? "");
    if (urls.length === 0) throw new BadValue("the list is empty", URL_FIX);
    const targets = urls.map(parseTargetUrl);
    const odd = ["tls", "agent"].find((scheme) => new Set(targets.map(({ kind }) => kind === scheme)).size > 1);
    if (odd === undefined) return targets;
    throw new BadValue(`${odd}:// is mixed with other kinds of URL`, "Pass TLS through to all of them, or to none.");
  },
);

export const targetPair = field(
  v.strictTuple([v.nullable(v.string()), v.union([v.number(), v.string()])], 'a host and a port, as in ["", 3000]'),
  ([given, port]): Target => {
    const written = trim(given ?? "");
    const host = written === "" ? "" : normalHost(written);
    if (host !== undefined) return { kind: "pair", host, port: parseNumber(port, PORTS) };
    const fix = 'Write the host alone, or "" for this machine; a URL goes in place of the whole pair.';
    throw new BadValue(`${quote(written)} is not a host name or an address`, fix);
  },
);
