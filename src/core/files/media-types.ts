import mime from "mime";
import { PLAIN_TEXT } from "../http/pages.ts";

/** Where the registry's answer keeps a browser from showing the file. */
const OVERRIDES: ReadonlyMap<string, string> = new Map([
  ["mp4", "video/mp4"],
  ["m4v", "video/mp4"],
  ["flac", "audio/flac"],
]);
const ALSO_TEXT = /^application\/(?:json|toml|x-sh|x-subrip)$/;

export function registeredTypeOf(name: string): string | undefined {
  const dot = name.lastIndexOf(".");
  const extension = dot === -1 ? "" : name.slice(dot + 1).toLowerCase();
  return OVERRIDES.get(extension) ?? mime.getType(extension) ?? undefined;
}

export function mediaTypeOf(name: string): string {
  const type = registeredTypeOf(name);
  if (type === undefined) return PLAIN_TEXT;
  return type.startsWith("text/") || ALSO_TEXT.test(type) ? `${type}; charset=utf-8` : type;
}
