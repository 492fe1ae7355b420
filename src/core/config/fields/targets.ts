import * as v from "valibot";
import { normalHost } from "../../net/hosts.ts";
import type { Target } from "../../settings/settings.ts";
import { field } from "../declare.ts";
import { BadValue, quote } from "../problems.ts";
import { splitUrl } from "./hosts.ts";
import { PORTS, parseFilePath, parseNumber, trim } from "./scalars.ts";

const URL_FIX =
  'Write it like "http://127.0.0.1:3000", "https://nas.test", "tls://nas.test:443" or "unix:/run/app.sock".';

/** The path of a `unix` target is left as written. */
function parseTargetUrl(value: string): Target {
  const url = trim(value);
  const socket = /^unix:(?:\/\/)?(.*)$/is.exec(url)?.[1];
  if (socket) return { kind: "unix", path: parseFilePath(socket) };
  const { scheme: kind, host: written, port, rest } = splitUrl(url);
  const refuse = (fault: string, fix: string): BadValue => new BadValue(`${quote(url)} ${fault}`, fix);
  // The URL is not repeated, because it holds a password.
  if (written.includes("@")) throw new BadValue("the URL has a user name or password", "Remove them.");
  if (kind !== "http" && kind !== "https" && kind !== "tls") throw refuse("is not the URL of an app", URL_FIX);
  const host = written.includes(":") && !written.startsWith("[") ? undefined : normalHost(written);
  if (host === undefined) throw refuse("has no valid host and port", URL_FIX);
  if (rest !== "" && rest !== "/") throw refuse("has a path", "Remove it; redirect_internal changes paths.");
  return { kind, host, port: parseNumber(port ?? (kind === "http" ? 80 : 443), PORTS) };
}

export const targetUrl = field(v.string("a URL"), parseTargetUrl);

export const targetUrls = field(v.union([v.string(), v.array(v.string())], "a URL or a list of them"), (value) => {
  const urls = [value].flat();
  if (urls.length === 0) throw new BadValue("the list is empty", URL_FIX);
  const targets = urls.map(parseTargetUrl);
  if (new Set(targets.map(({ kind }) => kind === "tls")).size === 1) return targets;
  throw new BadValue("tls:// is mixed with other kinds of URL", "Pass TLS through to all of them, or to none.");
});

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
